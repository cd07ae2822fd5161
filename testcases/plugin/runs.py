"""Running pytest and voldlab as a user does, in processes of their own."""

import subprocess
import sys
from xml.etree import ElementTree

VOLDLAB = [sys.executable, "-c", "from voldlab._cli.main import main; raise SystemExit(main())"]
_SLOW_OR_RANDOM = ("hypothesispytest", "labgrid", "randomly")
PYTEST = [sys.executable, "-m", "pytest", *(f"-pno:{name}" for name in _SLOW_OR_RANDOM)]


def voldlab(*arguments, **options):
    command = [*VOLDLAB, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=600, **options)


def run_pytest(pytester, *arguments):
    """The result, and what the JUnit file says of each test: (passed, failure or error; text)."""
    result = pytester.run(*PYTEST, "--junitxml=junit.xml", *arguments, timeout=600)
    verdicts = {}
    for case in ElementTree.parse(pytester.path / "junit.xml").iter("testcase"):
        assert case.get("name") not in verdicts, "a test is reported once"
        faults = [child for child in case if child.tag in ("failure", "error", "skipped")]
        tags = "+".join(fault.tag for fault in faults) or "passed"
        verdicts[case.get("name")] = (tags, "".join(fault.text or "" for fault in faults))
    return result, verdicts
