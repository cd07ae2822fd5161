"""A sweep's result: in full for the reports, and in brief for a test."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from voldlab._text import printable

from .findings import Saved, Series, Trial
from .plan import Plan


@dataclass(frozen=True)
class SweepFailure:
    """A group of states that failed alike, told by the plainest of them.

    Attributes:
        after_write: How many writes had been sent at the pull. In a sweep of the mounter, the
            number of the request at which the disk was pulled.
        reason: Where the pull fell, what was being written, and what went wrong.
        image: A raw image of the medium in that state, which `guest.plug` takes. In a sweep of the
            mounter, the medium as it was plugged in.
        kind: `in_order`, `torn_write`, `lost_writes` or `early_writeback`; in a sweep of the
            mounter, `mount` or `eject`. No state of the group is of an earlier kind in this list.
        states: How many states are in the group.
    """

    after_write: int
    reason: str
    image: Path
    kind: str
    states: int


@dataclass(frozen=True)
class Sweep:
    """What `guest.sweep` found. It is true if no state failed, and `str` gives a summary.

    Attributes:
        medium: The medium's name.
        writes: How many writes the workload and the eject after it made. In a sweep of the mounter,
            how many requests a mount and an eject made.
        states: How many different states were tried.
        exhaustive: Whether these were all the states, rather than a sample.
        failures: One for each group of states that failed alike.
        verified: If none failed, a sentence on what was verified. Otherwise it is empty.
    """

    medium: str
    writes: int
    states: int
    exhaustive: bool
    failures: tuple[SweepFailure, ...]
    verified: str = ""

    @property
    def ok(self) -> bool:
        """Whether no state failed."""
        return not self.failures

    def __bool__(self) -> bool:
        return self.ok

    def __str__(self) -> str:
        failed = sum(failure.states for failure in self.failures)
        heading = f"{printable(self.medium)}: {failed} of {self.states} states failed"
        lines = [failure.reason for failure in self.failures] or [self.verified]
        return "\n  ".join([heading, *filter(None, lines)])


@dataclass(frozen=True)
class Report:
    medium: str
    plan: Plan
    series: Sequence[Series] = ()
    saved: Sequence[Saved] = ()
    exhaustive: bool = False
    sector_size: int = 512
    partition: int | None = None  # the one that was swept, if the medium has other volumes
    kept: str = ""  # what the witness verified after the first mounts
    error: str | None = None  # why there was no sweep

    @property
    def ok(self) -> bool:
        return not (self.saved or self.error)

    @property
    def is_harmed(self) -> bool:
        """Whether the mounter harmed the medium by itself, so that there was no sweep."""
        return any(each.group.problem.cause == "harm" for each in self.saved)

    @property
    def trials(self) -> list[Trial]:
        """Those that were really made."""
        return [trial for series in self.series for trial in series.trials if not trial.is_repeat]

    @property
    def verified(self) -> str:
        """What a pass stands for."""
        if not self.ok:
            return ""
        kept = f"After an eject and a yank, {self.kept}."
        if not self.plan.has_workload:
            eject = "A whole eject wrote out an unsynced file"
            if any(trial.outcome.is_read_only for trial in self.trials):
                eject = "The volume was mounted read-only, so its eject had nothing to write"
            return f"Each pull left nothing behind. {eject}. {kept}"
        found = ["the volume mounted"]
        if old_files := min(series.old_files for series in self.series):
            found.append(f"the untouched files ({old_files:,}) were unchanged")
        found += ["each file whose fsync had returned was whole"] * bool(self.plan.writer)
        found += ["the check succeeded"] * bool(self.plan.check)
        return f"In each state {', '.join(found[:-1])} and {found[-1]}. {kept}"

    def brief(self) -> Sweep:
        counted = self.series[:1] if self.plan.has_workload else self.series
        failures = tuple(
            SweepFailure(g.state.after_write, g.reason, each.image, g.state.kind, len(g.members))
            for each in self.saved
            for g in [each.group]
        )
        writes = sum(len(series.requests) for series in counted)
        return Sweep(
            self.medium, writes, len(self.trials), self.exhaustive, failures, self.verified
        )
