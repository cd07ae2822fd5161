"""What a sweep finds, and grouping the failures that are alike."""

import re
import textwrap
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from voldlab._text import printable

from .states import State

Cause = Literal[
    "harm",
    "no mount",
    "old file",
    "synced file",
    "check",
    "unwritten",
    "leftovers",
    "crash",
    "hang",
]
MAX_GROUPS = 20
_NUMBER = re.compile(r"[0-9a-f]*\d[0-9a-f]*")
_LISTED_WRITES = 4


@dataclass(frozen=True)
class Problem:
    cause: Cause
    text: str
    file: tuple[str, int] | None = None  # the one at fault, and the CRC-32 that it should have


@dataclass(frozen=True)
class Outcome:
    problem: Problem | None = None
    was_repaired: bool = False
    is_read_only: bool = False


@dataclass(frozen=True)
class Trial:
    state: State
    outcome: Outcome
    is_repeat: bool = False  # it has the bytes of a plainer state, and so that state's outcome


@dataclass(frozen=True)
class Request:
    """A write of a workload, or any request of a mount or an eject."""

    name: str
    offset: int
    length: int


@dataclass(frozen=True)
class Series:
    """One recording and the trials of its states. `flushes` and `step_ends` count requests."""

    title: str
    requests: Sequence[Request]
    trials: Sequence[Trial]
    flushes: Sequence[int] = ()
    step_ends: Sequence[int] = ()
    old_files: int = 0  # how many untouched files were compared in each state


@dataclass(frozen=True)
class Group:
    """Failures that are alike. `state` is the plainest of them."""

    series: int  # the index of that state's series
    state: State
    problem: Problem
    reason: str
    members: frozenset[State]


@dataclass(frozen=True)
class Saved:
    group: Group
    image: Path
    tmp: Path | None = None  # a tar archive of what the check found in /tmp
    check: str | None = None  # as it was run


def one_line(text: str, width: int = 300) -> str:
    line = printable(" ".join(text.split()))
    return textwrap.shorten(line, width, placeholder=" ...") if len(line) > width else line


def group_failures(every_series: Sequence[Series]) -> list[Group]:
    """Alike means the same message but for its numbers; or, if that gives too many, one cause."""
    groups = _grouped(every_series, lambda problem: _NUMBER.sub("#", problem.text))
    return groups if len(groups) <= MAX_GROUPS else _grouped(every_series, lambda p: p.cause)


def describe_moment(state: State, requests: Sequence[Request]) -> str:
    def named(numbers: Iterable[int]) -> str:
        return ", ".join(f"{number} ({requests[number - 1].name})" for number in numbers)

    if state.after_write > len(requests):
        return f"after the {state.kind}"
    if not state.after_write:
        return "before the first write"
    last = named([state.after_write])
    if state.kind in ("mount", "eject"):
        return f"at request {last} of the {state.kind}"
    if state.kind == "torn_write":
        return f"half-way through write {last}"
    if state.kind == "early_writeback":
        what = " of metadata" if state.metadata_only else ""
        return f"after write {last} of the run with early write-back{what}"
    if not state.lost:
        return f"after write {last}"
    more = len(state.lost) - _LISTED_WRITES
    lost = named(state.lost[:_LISTED_WRITES]) + (f" and {more} more" if more > 0 else "")
    return f"after write {last}, with write{'s' * (len(state.lost) > 1)} {lost} lost"


def _grouped(every_series: Sequence[Series], key: Callable[[Problem], str]) -> list[Group]:
    failed = [
        (index, trial.state, trial.outcome.problem)
        for index, series in enumerate(every_series)
        for trial in series.trials
        if trial.outcome.problem and not trial.is_repeat
    ]
    alike: dict[str, list[tuple[int, State, Problem]]] = defaultdict(list)
    for failure in sorted(failed, key=lambda failure: failure[1].rank):
        alike[key(failure[2])].append(failure)
    groups = []
    for failures in alike.values():
        index, state, problem = failures[0]
        reason = f"Pulled {describe_moment(state, every_series[index].requests)}: {problem.text}"
        groups.append(Group(index, state, problem, reason, frozenset(f[1] for f in failures)))
    return groups
