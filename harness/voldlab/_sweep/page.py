"""The report as one HTML file that needs no script and no network."""

import html
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from .._guest.sweep.findings import Series, Trial, describe_moment
from .._guest.sweep.plan import Plan
from .._guest.sweep.result import Report
from .._guest.sweep.states import Kind, State
from .._media.sizes import format_size
from .._text import counted, printable
from .summary import KIND_TITLES, bad_windows, comparison, headline, verdict

# The first word that is in a request's name gives its colour.
_COLOURS = {
    "file data": "data",
    "write": "data",
    "directory": "directory",
    "journal": "journal",
    "checkpoint": "journal",
    "flush": "journal",
    "FAT": "allocation",
    "bitmap": "allocation",
    "table": "allocation",
    "inodes": "inodes",
    "record": "inodes",
    "read": "inodes",
    "boot": "superblock",
    "superblock": "superblock",
}
_ROWS: tuple[tuple[Kind, ...], ...] = (
    ("in_order", "early_writeback", "mount", "eject"),
    ("torn_write",),
    ("lost_writes",),
)


def render_page(reports: Sequence[Report], tests: Mapping[Path, Path]) -> str:
    style = Path(__file__).with_name("page.css").read_text()
    title = f"voldlab sweep: {sum(report.ok for report in reports)} of {len(reports)} passed"
    return f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>{title}</title>
<style>{style}</style>
<h1>{title}</h1>
{_plan(reports[0].plan)}
{_comparison(reports)}
{"".join(_medium(report, tests) for report in reports)}
</html>
"""


def _text(value: object) -> str:
    return html.escape(printable(str(value)))


def _chip(word: str) -> str:
    return f'<b class="chip {word.lower()}">{word}</b>'


def _plan(plan: Plan) -> str:
    rows = [("Prepare", plan.prepare), *(("Run", step) for step in plan.steps)]
    rows += [
        ("Writer", counted(plan.writer, "file") if plan.writer else None),
        ("Check", plan.check),
    ]
    items = (
        f"<dt>{name}<dd><pre>{chr(10).join(map(_text, value.splitlines()))}</pre>"
        for name, value in [*rows, ("Bus", plan.bus)]
        if value
    )
    return f"<dl>{''.join(items)}</dl>"


def _comparison(reports: Sequence[Report]) -> str:
    def cell(text: str) -> str:
        is_bad = " of " in text and not text.startswith("0 ")
        return f'<td class="failed">{text}' if is_bad else f"<td>{text}"

    heading, *rows = comparison(reports)
    body = "".join(
        f"<tr><td>{_text(medium)}<td>{_chip(word)}{''.join(map(cell, rest))}\n"
        for medium, word, *rest in rows
    )
    head = "".join(f"<th>{name}" for name in heading)
    return f'<h2>States that failed</h2><div class="scroll"><table><tr>{head}\n{body}</table></div>'


def _medium(report: Report, tests: Mapping[Path, Path]) -> str:
    numbers = {s: n for n, saved in enumerate(report.saved, 1) for s in saved.group.members}
    strips = "".join(_strip(series, numbers, report.plan.has_workload) for series in report.series)
    failures = "".join(
        f"<li>{_text(saved.group.reason)}<small>{counted(len(saved.group.members), 'state')} like "
        f"this. Saved: {_text(saved.image)}, {_text(tests[saved.image])}</small>"
        for saved in report.saved
    )
    return (
        f"<section><h2>{_chip(verdict(report))} {_text(report.medium)}</h2>\n"
        f"<p>{_text(headline(report))}</p><p>{_text(report.verified)}</p>\n"
        f"{strips}<ol>{failures}</ol></section>\n"
    )


def _strip(series: Series, numbers: Mapping[State, int], has_workload: bool) -> str:
    """A column for each request, and beneath it the outcome of each kind of pull there."""
    at: dict[int, list[Trial]] = defaultdict(list)
    for trial in series.trials:
        at[trial.state.after_write].append(trial)
    found = {trial.state.kind for trial in series.trials}
    rows = [kind for kinds in _ROWS for kind in kinds if kind in found]
    labels = "".join(f"<span>{KIND_TITLES[kind]}</span>" for kind in rows)
    noun = "Write" if has_workload else "Request"
    cells = [f'<div class="labels"><small></small><span class="what">{noun}</span>{labels}</div>']
    flushes, step_ends = set(series.flushes), set(series.step_ends)
    last = max([len(series.requests), *at])
    for number in range(0 if at[0] else 1, last + 1):
        marks = "".join(
            _mark(series, [t for t in at[number] if t.state.kind == kind], numbers) for kind in rows
        )
        step = '<i class="step"></i>' if number in step_ends else ""
        cells.append(
            f'<div class="column{" flushed" if number in flushes else ""}">'
            f"<small>{number}</small>{step}{_request(series, number)}{marks}</div>"
        )
    windows = bad_windows(series)
    note = f"Bad windows: {windows}" if windows else ""
    return (
        f"<h3>{_text(series.title.capitalize())} <em>{note}</em></h3>\n"
        f'<div class="strip">{"".join(cells)}</div>\n{_legend(series)}\n'
    )


def _request(series: Series, number: int) -> str:
    if not number:
        return '<span class="what" title="Before the first write"></span>'
    if number > len(series.requests):
        return '<span class="what" title="After the last request"></span>'
    request = series.requests[number - 1]
    place = f", {format_size(request.length)} at byte {request.offset:,}" if request.length else ""
    return f'<span class="what {_colour(request.name)}" title="{request.name}{place}"></span>'


def _mark(series: Series, trials: Sequence[Trial], numbers: Mapping[State, int]) -> str:
    if not trials:
        return "<span></span>"
    failed = [(t.state, t.outcome.problem) for t in trials if t.outcome.problem]
    if not failed:
        return f'<span class="good" title="{counted(len(trials), "state")} passed"></span>'
    state, problem = failed[0]
    tip = _text(f"{describe_moment(state, series.requests)}: {problem.text}")
    group = next((numbers[state] for state, _ in failed if state in numbers), "=")
    return f'<span class="bad" title="{tip}">{group}</span>'


def _legend(series: Series) -> str:
    names: dict[str, list[str]] = defaultdict(list)
    for name in dict.fromkeys(request.name for request in series.requests):
        names[_colour(name)].append(name)
    keys = [(colour, ", ".join(each)) for colour, each in names.items()]
    keys += [("flushed", "flush")] if series.flushes else []
    keys += [("step", "a step returns")] if series.step_ends else []
    return _keys([*keys, ("good", "passed"), ("bad", "failed, with the failure's number")])


def _keys(keys: Iterable[tuple[str, str]]) -> str:
    spans = (f'<span><i class="{style}"></i>{text}</span>' for style, text in keys)
    return f'<p class="legend">{"".join(spans)}</p>'


def _colour(name: str) -> str:
    return next((colour for word, colour in _COLOURS.items() if word in name), "other")
