"""The figures that the terminal, the web page and the JSON share."""

import itertools
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from .._guest.sweep.findings import Series, Trial
from .._guest.sweep.result import Report
from .._guest.sweep.states import Kind
from .._text import counted

KIND_TITLES: dict[Kind, str] = {
    "in_order": "In order",
    "torn_write": "Torn write",
    "lost_writes": "Lost writes",
    "early_writeback": "Early write-back",
    "mount": "Mount",
    "eject": "Eject",
}


def verdict(report: Report) -> str:
    return "ERROR" if report.error else "PASS" if report.ok else "FAIL"


def headline(report: Report) -> str:
    if report.error:
        return report.error
    if report.is_harmed:
        return "the mounter harms the medium, so it was not swept"
    brief, trials = report.brief(), report.trials
    failed = sum(failure.states for failure in brief.failures)
    if not report.plan.has_workload:
        return f"{failed} of {counted(len(trials), 'pull')} failed, one at each request"
    extent = "exhaustive" if brief.exhaustive else f"sampled, with seed {report.plan.seed}"
    writes = counted(brief.writes, "write")
    return f"{failed} of {counted(len(trials), 'state')} failed; {writes}; {extent}"


def bad_windows(series: Series) -> str:
    """Where a pull does harm with no help from the drive's cache, as in `3-7, 12`."""
    if not series.requests:
        return ""
    plain = (t for t in series.trials if t.state.kind not in ("torn_write", "lost_writes"))
    windows = []
    for is_bad, run in itertools.groupby(plain, lambda trial: bool(trial.outcome.problem)):
        first, *rest = (trial.state.after_write for trial in run)
        if is_bad:
            windows.append(f"{first}-{rest[-1]}" if rest else str(first))
    return ", ".join(windows)


def comparison(reports: Sequence[Report]) -> list[list[str]]:
    """A heading, and a row for each medium that says how many states of each kind failed."""
    kinds = [k for k in KIND_TITLES if any(t.state.kind == k for r in reports for t in r.trials)]
    has_workload = reports[0].plan.has_workload
    extras = ["Repaired", "Read-only"] if has_workload else []
    rows = [["Medium", "Verdict", *(KIND_TITLES[kind] for kind in kinds), *extras]]
    for report in reports:
        trials = report.trials
        row = [report.medium, verdict(report)]
        row += [_failed(trial for trial in trials if trial.state.kind == kind) for kind in kinds]
        if has_workload:
            row += [str(sum(trial.outcome.was_repaired for trial in trials))]
            row += [str(sum(trial.outcome.is_read_only for trial in trials))]
        rows.append(row)
    return rows


def as_json(reports: Sequence[Report], tests: dict[Path, Path]) -> dict[str, Any]:
    """`tests` has the written test of each saved image."""
    media = []
    for report in reports:
        brief = report.brief()
        failures = [
            {**vars(each), "image": str(each.image), "test": str(tests[each.image])}
            for each in brief.failures
        ]
        media.append({**vars(brief), "failures": failures, "ok": report.ok, "error": report.error})
    return {"schema": 1, "ok": all(report.ok for report in reports), "media": media}


def _failed(trials: Iterable[Trial]) -> str:
    problems = [trial.outcome.problem for trial in trials]
    return f"{sum(map(bool, problems))} of {len(problems)}" if problems else "-"
