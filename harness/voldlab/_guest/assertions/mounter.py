"""Asserting that the mounter has left nothing behind, and is consistent."""

from collections.abc import Sequence

from voldlab._errors import CheckFailed
from voldlab._machine.crashes import find_crashes
from voldlab._text import printable

from ..lab import Lab


class Inconsistent(CheckFailed):
    def __init__(self, invariant: str, faults: Sequence[str]) -> None:
        super().__init__(f"{invariant}:" + "".join(f"\n  {printable(fault)}" for fault in faults))
        self.invariant = invariant


def assert_clean(lab: Lab, timeout: float) -> None:
    lab.timeline.step("assert_clean")
    _require_none(lab.mounter.find_leftovers(timeout), "")


def assert_finally_clean(lab: Lab, timeout: float) -> None:
    """A holder excuses a leftover only while it lasts."""
    assert_clean(lab, timeout)
    _require_none(
        lab.mounter.find_excused_leftovers(timeout), " once the test's holders have ended"
    )


def assert_consistent(lab: Lab, timeout: float) -> None:
    lab.timeline.step("assert_consistent")
    found = lab.mounter.find_inconsistencies(timeout)
    assert_no_crash(lab)
    for invariant, faults in found.items():
        if faults:
            raise Inconsistent(invariant, faults)


def assert_no_crash(lab: Lab) -> None:
    if crashes := find_crashes(lab.timeline):
        raise CheckFailed("\n".join(crashes))


def _require_none(leftovers: Sequence[str], when: str) -> None:
    if leftovers:
        listing = "".join(f"\n  {printable(leftover)}" for leftover in leftovers)
        raise CheckFailed(f"the guest is not clean{when}; {len(leftovers)} left over:{listing}")
