"""Asking the witness whether the mounter harms a medium by itself. Every state rests on that."""

from collections.abc import Sequence
from pathlib import Path

from voldlab._media import Medium
from voldlab._media.witness import Comparison

from . import output
from .findings import Group, Outcome, Problem, Series, Trial, one_line
from .plan import Plan
from .prepare import eject, flatten
from .result import Report
from .states import State
from .workers import Worker


def examine(worker: Worker, medium: Medium, plan: Plan) -> Comparison:
    """What is left of the medium after an eject, a yank and the mount after each."""
    device = worker.device(medium, plan.bus)
    device.expect = medium.expect
    device.insert()
    eject(worker, device, plan.timeout)
    device.insert()
    device.insertion.wait_settled(plan.timeout)
    device.remove(surprise=True)
    worker.lab.mounter.settle(plan.timeout)
    device.insert()
    eject(worker, device, plan.timeout)
    return worker.lab.witness.compare(medium, device.overlay).result()


def report_harm(
    worker: Worker, medium: Medium, plan: Plan, harm: Sequence[str], scratch: Path, folder: Path
) -> Report:
    state = State("in_order" if plan.has_workload else "mount", 0)
    problem = Problem("harm", one_line(" ".join(harm), 1000))
    reason = f"Harmed by an eject, a yank and a new mount, with no command run: {problem.text}"
    image = flatten(worker.device(medium, plan.bus), scratch / "first.img")
    group = Group(0, state, problem, reason, frozenset([state]))
    saved = output.save(group, image, "", folder, medium.name)
    series = Series("the first mounts", [], [Trial(state, Outcome(problem))])
    return Report(medium.name, plan, [series], [saved], sector_size=medium.sector_size)
