"""The report as JUnit XML: a suite for each medium, a case for each profile and bus."""

from collections.abc import Sequence
from xml.etree import ElementTree

from .._text import printable
from .report import MediumReport, by_medium
from .terminal import render_run


def render_junit(reports: Sequence[MediumReport]) -> str:
    root = ElementTree.Element("testsuites", name="voldlab check", attrib=_totals(reports))
    for medium, runs in by_medium(reports).items():
        # XML cannot carry most control characters, even escaped.
        name = printable(medium)
        suite = ElementTree.SubElement(root, "testsuite", name=name, attrib=_totals(runs))
        for run in runs:
            case = ElementTree.SubElement(
                suite, "testcase", classname=name, name=run.setting, time=f"{run.seconds:.2f}"
            )
            if run.error:
                message = printable(run.error.splitlines()[0])
                ElementTree.SubElement(case, "error", message=message).text = render_run(run)
            elif not run.ok:
                message = printable("; ".join(run.failures))
                ElementTree.SubElement(case, "failure", message=message).text = render_run(run)
            else:
                ElementTree.SubElement(case, "system-out").text = render_run(run)
    ElementTree.indent(root)
    return '<?xml version="1.0" encoding="utf-8"?>\n' + ElementTree.tostring(root, "unicode") + "\n"


def _totals(runs: Sequence[MediumReport]) -> dict[str, str]:
    return {
        "tests": str(len(runs)),
        "failures": str(sum(run.verdict == "FAIL" for run in runs)),
        "errors": str(sum(run.verdict == "ERROR" for run in runs)),
        "time": f"{sum(run.seconds for run in runs):.2f}",
    }
