"""Asking the witness whether the mounter harms a medium by itself. Every state rests on that."""

from pathlib import Path

from voldlab._media import Medium

from . import output
from .findings import Group, Outcome, Problem, Series, Trial, one_line
from .plan import Plan
from .prepare import eject, flatten
from .result import Report
from .states import State
from .workers import Worker


def find_harm(
    worker: Worker, medium: Medium, plan: Plan, scratch: Path, folder: Path
) -> Report | None:
    """A failed report, if an eject, a yank and the mount after each cost anything that it held."""
    device = worker.plug(medium, plan.bus)
    eject(worker, device, plan.timeout)
    device.insert()
    device.insertion.wait_settled(plan.timeout)
    device.remove(surprise=True)
    worker.lab.mounter.settle(plan.timeout)
    device.insert()
    eject(worker, device, plan.timeout)
    if not (harm := worker.lab.witness.compare(medium, device.overlay).result().harm):
        return None
    state = State("in_order" if plan.has_workload else "mount", 0)
    problem = Problem("harm", one_line(" ".join(harm), 1000))
    reason = f"Harmed by an eject, a yank and a new mount, with no command run: {problem.text}"
    image = flatten(worker.device(medium, plan.bus), scratch / "first.img")
    group = Group(0, state, problem, reason, frozenset([state]))
    saved = output.save(group, image, "", folder, medium.name)
    series = Series("the first mounts", [], [Trial(state, Outcome(problem))])
    return Report(medium.name, plan, [series], [saved], sector_size=medium.sector_size)
