"""The report as plain text, and the progress line."""

import sys
import time
from collections.abc import Mapping, Sequence
from pathlib import Path

from .._guest.sweep.result import Report
from .._text import columns, counted, printable, wrap
from .summary import bad_windows, comparison, headline, verdict

_LOG_SECONDS = 10


class ProgressLine:
    """On a terminal, one line that is rewritten. In a log, a line now and then."""

    def __init__(self) -> None:
        self.medium = ""
        self._shown = 0.0

    def __call__(self, what: str, done: int, total: int) -> None:
        text = printable(f"{self.medium}: {what}" + (f", {done} of {total}" if total > 2 else ""))
        if sys.stderr.isatty():
            print(f"\r\x1b[K{text[-79:] if done < total else ''}", end="", file=sys.stderr)
        elif not done or time.monotonic() - self._shown >= _LOG_SECONDS:
            print(text, file=sys.stderr)
            self._shown = time.monotonic()
        sys.stderr.flush()

    def clear(self) -> None:
        if sys.stderr.isatty():
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)


def render_medium(report: Report, tests: Mapping[Path, Path]) -> str:
    lines = wrap(f"{verdict(report)}  {report.medium}: {headline(report)}", "", "  ")
    lines += wrap(report.verified, "  ", "  ")
    if report.partition is not None:
        lines.append(f"  The volume on partition {report.partition} was swept.")
    place = "after write" if report.plan.has_workload else "at request"
    for series in report.series:
        if windows := bad_windows(series):
            lines += wrap(f"Bad windows in {series.title}: {place} {windows}", "  ", "    ")
    for number, saved in enumerate(report.saved, 1):
        group = saved.group
        lines += ["", *wrap(group.reason, f"  {number}. ", "     ")]
        files = f"{saved.image}, {tests[saved.image]}"
        lines.append(f"     {counted(len(group.members), 'state')} like this. Saved: {files}")
    return "\n".join(map(printable, lines)) + "\n"


def render_summary(reports: Sequence[Report]) -> str:
    table = ["States that failed", "", *columns(comparison(reports)), ""]
    passed = sum(report.ok for report in reports)
    total = f"{passed} of {counted(len(reports), 'sweep')} passed."
    return "\n".join([*(table if any(report.trials for report in reports) else []), total])
