"""One medium's sweep, from its preparation to the saved failures."""

import contextlib
from pathlib import Path

from voldlab._machine.buses import BUSES
from voldlab._machine.scratch import scratch_folder
from voldlab._media import Medium
from voldlab._media.witness import Comparison

from ..lab import Lab
from .data import DataSweep
from .first_mounts import examine, report_harm
from .mounter import MounterSweep
from .output import require_folder
from .plan import Plan
from .prepare import Prepared, prepare
from .result import Report
from .workers import Worker, Workers


def sweep_beside(lab: Lab, medium: Medium, plan: Plan, jobs: int, folder: Path | None) -> Report:
    """For a test: in new guests that have this one's settings and /tmp, so it comes to no harm."""
    folder = folder or lab.folder / "sweep"
    require_folder(folder)
    lab.timeline.step(f"sweep {medium.name}")
    with contextlib.closing(Workers(lab.build, jobs)) as workers:
        return sweep(workers, medium, plan, folder, workers.first.pack_tmp(lab))


def sweep(workers: Workers, medium: Medium, plan: Plan, folder: Path, tmp: str = "") -> Report:
    """Failing states go into `folder`. `tmp` is what /tmp holds at first, from `pack_tmp`."""
    BUSES[plan.bus].require_support(medium.size, medium.sector_size, False)
    with scratch_folder(workers.build.cache) as scratch:

        def examine_in(worker: Worker, medium: Medium) -> Comparison:
            return examine(worker, medium, plan)

        def prepare_in(worker: Worker, medium: Medium) -> Prepared:
            return prepare(worker, medium, plan, tmp, scratch)

        try:
            [first] = workers.map("comparing it after its first mounts", examine_in, [medium])
            if first.harm:
                return report_harm(workers.first, medium, plan, first.harm, scratch, folder)
            [prepared] = workers.map("preparing the medium", prepare_in, [medium])
            if plan.has_workload:
                series, saved, exhaustive = DataSweep(workers, prepared, plan, scratch).run(folder)
            else:
                series, saved, exhaustive = MounterSweep(workers, prepared, plan).run(folder)
        except BaseException:
            workers.close()  # they may still have a disk plugged in
            raise
    partition = prepared.partition if prepared.volumes > 1 else None
    return Report(
        medium.name, plan, series, saved, exhaustive, medium.sector_size, partition, first.summary
    )
