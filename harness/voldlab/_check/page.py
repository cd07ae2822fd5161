"""The report as one HTML file that needs no script and no network."""

import html
from collections.abc import Iterable, Sequence
from pathlib import Path

from .._media.partition_types import EXTENDED
from .._media.sizes import format_size
from .._text import printable
from .report import MediumReport, PartitionReport, android_versions, by_medium, comparison
from .terminal import PARTITION_COLUMNS, describe_disk, partition_cells

_OUTCOMES = ("mounted", "mounted_ro", "skipped", "unmountable")


def render_page(reports: Sequence[MediumReport]) -> str:
    style = Path(__file__).with_name("page.css").read_text()
    passed = sum(report.ok for report in reports)
    legend = "".join(f'<span><i class="{name}"></i>{name}</span>' for name in _OUTCOMES)
    sections = "".join(_medium(name, runs) for name, runs in by_medium(reports).items())
    return f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>voldlab check: {passed} of {len(reports)} passed</title>
<style>{style}</style>
<h1>voldlab check: {passed} of {len(reports)} passed</h1>
<p class="legend">{legend}<span><i class="free"></i>no partition</span></p>
{sections}
</html>
"""


def _text(value: str) -> str:
    return html.escape(printable(value))


def _lines(value: str) -> str:
    return "\n".join(map(_text, value.splitlines()))


def _row(cells: Iterable[str], tag: str = "td") -> str:
    return "<tr>" + "".join(f"<{tag}>{_text(cell)}</{tag}>" for cell in cells) + "</tr>\n"


def _table(heading: list[str], body: str) -> str:
    return f'<div class="scroll"><table>{_row(heading, "th")}{body}</table></div>\n'


def _medium(name: str, runs: list[MediumReport]) -> str:
    compared = _versions(runs) + _comparison(runs) if len(runs) > 1 else ""
    return f"<section><h2>{_text(name)}</h2>\n{compared}{''.join(map(_run, runs))}</section>\n"


def _versions(runs: list[MediumReport]) -> str:
    cards = "".join(
        f'<div class="{answer}"><b>{_text(title)}: {answer}</b><span>{_text(cause)}</span></div>'
        for title, answer, cause in android_versions(runs)
    )
    return cards and f'<h3>Does Android take this disk?</h3><div class="versions">{cards}</div>\n'


def _comparison(runs: list[MediumReport]) -> str:
    def cell(text: str) -> str:
        word, _, path = text.partition(" ")
        if word.lower() not in (*_OUTCOMES, "pass", "fail"):
            return f"<td>{_text(text)}</td>"
        return f'<td><b class="chip {word.lower()}">{word}</b> {_text(path)}</td>'

    heading, *rows = comparison(runs)
    return _table(heading, "".join(f"<tr>{''.join(map(cell, row))}</tr>\n" for row in rows))


def _run(run: MediumReport) -> str:
    verdict = f'<b class="{"pass" if run.ok else "fail"}">{run.verdict}</b>'
    rows = "".join(_row(partition_cells(p)) + _reason(p) for p in run.partitions)
    notes = [f'<li class="failure"><b>{head}:</b> {_lines(text)}' for head, text in run.complaints]
    notes += [f"<li><b>Warning:</b> {_text(w.message)} {_text(w.fix)}" for w in run.warnings]
    notes += [f"<li><b>Assumed:</b> {_text(assumption)}" for assumption in run.assumptions]
    if run.verified:
        notes.append(f'<li class="clean"><b>Verified:</b> {_text("; ".join(run.verified))}.')
    if run.clean_removal:
        notes.append('<li class="clean">Removal was clean: nothing was left behind.')
    tree = f"<details><summary>Mount tree</summary><pre>{_lines(run.mount_tree)}</pre></details>"
    return (
        f"<h3>{verdict} {_text(run.setting)} <small>{_text(describe_disk(run))}</small></h3>\n"
        f"{_map(run)}{_table(PARTITION_COLUMNS, rows)}<ul>{''.join(notes)}</ul>\n"
        f"{tree if run.mount_tree else ''}\n"
    )


def _reason(partition: PartitionReport) -> str:
    if not partition.reason:
        return ""
    span = len(PARTITION_COLUMNS) - 1
    return f'<tr class="reason"><td></td><td colspan="{span}">{_text(partition.reason)}</td></tr>\n'


def _map(run: MediumReport) -> str:
    """The disk to scale. A partition that overlaps another goes in a lane of its own."""
    scale = max([run.size, *(partition.end for partition in run.partitions)])
    lanes: list[list[PartitionReport]] = []
    for partition in sorted(run.partitions, key=lambda p: (p.type in EXTENDED, p.start)):
        lane = next((lane for lane in lanes if lane[-1].end <= partition.start), None)
        if lane is None:
            lanes.append(lane := [])
        lane.append(partition)
    disk = f'<div class="free" style="width:{run.size / scale:.4%}"></div>'
    drawn = (
        f'<div class="lane">{disk}{"".join(_block(p, scale) for p in lane)}</div>'
        for lane in lanes or [[]]
    )
    axis = f'<div class="axis" style="width:{run.size / scale:.4%}">'
    axis += f"<span>0</span><span>{format_size(run.size)}</span></div>"
    return f'<div role="img" aria-label="Partition map">{"".join(drawn)}{axis}</div>\n'


def _block(partition: PartitionReport, scale: int) -> str:
    what = (
        partition.label or partition.fs_type or ("extended" if partition.type in EXTENDED else "")
    )
    caption = _text(f"{partition.number or 'disk'} {what}")
    size = format_size(partition.size)
    place = f"left:{partition.start / scale:.4%};width:{partition.size / scale:.4%}"
    tip = f"{caption}: {size} at {format_size(partition.start)}, {partition.outcome}"
    return (
        f'<div class="part {partition.outcome}" style="{place}" title="{tip}">'
        f"<b>{caption}</b><span>{size}</span></div>"
    )
