"""The benchmark's parts, and the machine that they ran on."""

import functools
import os
import re
from collections.abc import Callable
from pathlib import Path

from voldlab_images.base import Progress
from voldlab_images.cache import Cache

from .._guest.build import Build
from .._guest.config import make_config
from .._guest.guest import Guest
from .._guest.lab import Lab
from .._machine.accelerator import qemu_version
from . import explore, fuse, holder, hotplug, load, mounters, start_up, sweep
from .results import Results
from .scaling import measure_scaling
from .variant import peer_build

_SLOW_ROUNDS = 3  # of the parts where each takes as long as a boot
_CLOSE_FACTOR = 3  # times the rounds, where they are short and the result is close to its bar


class Suite:
    def __init__(self, rounds: int, progress: Progress) -> None:
        self._rounds, self._few = rounds, min(rounds, _SLOW_ROUNDS)
        self._many = _CLOSE_FACTOR * rounds
        self._progress = progress
        self._build = Build(make_config(), Cache(), progress)
        hardware = self._build.hardware()
        processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
        self.results = Results(
            {
                "processor": processor[1] if processor else "unknown",
                "cores": len(os.sched_getaffinity(0)),
                "qemu": qemu_version(),
                "accelerator": hardware.accelerator,
                "guest_kernel": hardware.image.kernel_version(),
            }
        )

    @functools.cached_property
    def _variant(self) -> tuple[Build, str | None]:
        return peer_build(self._progress)

    def fresh(self) -> None:
        start_up.measure_fresh_guests(self.results, self._build, self._few)
        start_up.measure_whole_test(self.results, self._build, self._rounds)

    def boot(self) -> None:
        start_up.measure_boots(self.results, self._build, self._rounds, self._few)

    def build(self) -> None:
        start_up.measure_cold_build(self.results, self._build)

    def hotplug(self) -> None:
        build, missing = self._variant
        if missing:
            self.results.peer_missing("udisks2", missing, *hotplug.PEER_RATIOS)
        hotplug.measure(self.results, build, not missing, self._many)

    def fuse(self) -> None:
        (build, missing), results = self._variant, self.results
        with Guest(Lab(build)) as guest:
            volume = guest.plug("vfat").wait_mounted()
            for name, timings in (
                ("read", fuse.measure_read(guest, volume, self._many)),
                ("write", fuse.measure_write(guest, volume, self._rounds)),
            ):
                results.timed(f"raw_{name}", timings.raw)
                results.timed(f"fuse_{name}", timings.fuse)
                results.ratios[f"fuse_{name}_vs_raw"] = timings.fuse_vs_raw
            if missing:
                results.peer_missing("bindfs", missing, "fuse_small_files_vs_bindfs")
                return
            guest.run(f"mkdir /tmp/bindfs && bindfs {volume.internal_path} /tmp/bindfs")
            timings = fuse.measure_small_files(guest, volume, self._many, "/tmp/bindfs")
            for side, samples in (
                ("raw", timings.raw),
                ("fuse", timings.fuse),
                ("bindfs", timings.peer),
            ):
                results.timed(f"{side}_small_files", samples or [])
            results.ratios["fuse_small_files_vs_bindfs"] = timings.fuse_vs_peer

    def mounters(self) -> None:
        mounters.measure(self.results, self._rounds, self._progress)

    def explore(self) -> None:
        self._build.ready()
        explore.measure(self.results)

    def holder(self) -> None:
        with Guest(Lab(self._build)) as guest:
            cost = holder.measure(guest, self._rounds)
        self.results.timed("cleanup_without_holder", cost.without)
        self.results.timed("cleanup_with_holder", cost.with_holder)
        self.results.at_most("holder_extra_seconds", cost.extra, 1)

    def disks(self) -> None:
        load.measure_many(self.results, self._build, self._few)

    def memory(self) -> None:
        load.measure_host_memory(self.results, self._build)

    def sweep(self) -> None:
        sweep.measure(self.results, self._build)

    def check(self) -> None:
        costs = measure_scaling(self._few)
        for name, cost in costs.items():
            self.results.timed(f"check_{name.replace(' ', '_').lower()}", [cost.seconds])
        for name, large, small, limit in (
            ("3_tib_over_64_mib", "3 TiB disk", "64 MiB disk", 2),
            ("20_partitions_over_2", "20 partitions", "2 partitions", 10),
        ):
            self.results.at_most(f"{name}_time", costs[large].seconds / costs[small].seconds, limit)
            memory = costs[large].memory_mib / costs[small].memory_mib
            self.results.at_most(f"{name}_memory", memory, limit)


PARTS: dict[str, Callable[[Suite], None]] = {
    part.__name__: part
    for part in (
        Suite.fresh,
        Suite.boot,
        Suite.hotplug,
        Suite.fuse,
        Suite.mounters,
        Suite.explore,
        Suite.holder,
        Suite.disks,
        Suite.memory,
        Suite.check,
        Suite.sweep,
        Suite.build,
    )
}
