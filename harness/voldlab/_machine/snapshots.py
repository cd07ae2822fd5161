"""Booting once, and restoring from then on.

There are two snapshots. The bare one is Linux with the agent; the ready one is made from it by
starting the storage services. So a new daemon source or configuration costs only the second step.
"""

import json
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from voldlab_images.base import Progress
from voldlab_images.cache import Cache, digest
from voldlab_images.tools import run_tool

from .accelerator import qemu_version
from .handshake import CLIENT
from .hardware import DATA_DISKS, Hardware, escape
from .machine import Machine
from .timeline import Timeline

MAX_SNAPSHOTS = 40  # the least recently used go first; each takes about 200 MB
_FORMAT = "2"
_HOST_KINDS = ("step", "qmp", "mark")


@dataclass(frozen=True)
class Snapshot:
    hardware: Hardware
    folder: Path

    def copy_disks(self, disks: Path) -> None:
        for name in DATA_DISKS:
            shutil.copyfile(self.folder / name, disks / name)

    def replay(self, timeline: Timeline) -> None:
        """Add what the guest had said before it was saved."""
        for kind, data in json.loads((self.folder / "records.json").read_text()):
            timeline.add(kind, data)

    def resume(self, timeline: Timeline, disks: Path) -> Machine:
        return Machine(self.hardware, timeline, disks, self.folder / "ram", self.folder)


def create_data_disks(folder: Path) -> None:
    for name, size in DATA_DISKS.items():
        run_tool("qemu-img", "create", "-q", "-f", "qcow2", folder / name, size)


def bare_snapshot(cache: Cache, hardware: Hardware, progress: Progress) -> Snapshot:
    def build(folder: Path) -> None:
        progress(f"Booting the guest ({hardware.accelerator})")
        create_data_disks(folder)
        _save(Machine(hardware, Timeline(), folder, folder / "ram", keep_memory=True), folder)

    return _cached(cache, hardware, _key(hardware), build)


def ready_snapshot(
    cache: Cache,
    hardware: Hardware,
    identity: str,
    start: Callable[[Machine], None],
    progress: Progress,
) -> Snapshot:
    """`start` brings the services up; `identity` stands for all that it depends on."""

    def build(folder: Path) -> None:
        bare = bare_snapshot(cache, hardware, progress)
        progress("Starting the storage services")
        bare.copy_disks(folder)
        run_tool("cp", "--sparse=always", "--reflink=auto", bare.folder / "ram", folder / "ram")
        timeline = Timeline()
        bare.replay(timeline)
        _save(Machine(hardware, timeline, folder, folder / "ram", bare.folder, True), folder, start)

    return _cached(cache, hardware, digest(_key(hardware), identity), build)


def _key(hardware: Hardware) -> str:
    # The arguments hold the accelerator and the image's identity; where the cache is, is no matter.
    arguments = " ".join(hardware.arguments(Path(), None))
    root = hardware.image.base.parents[1]
    portable = arguments.replace(escape(root), "").replace(str(root), "")
    return digest(_FORMAT, qemu_version(), CLIENT, portable)


def _cached(cache: Cache, hardware: Hardware, key: str, build: Callable[[Path], None]) -> Snapshot:
    def make_room_and_build(folder: Path) -> None:
        for old in cache.entries("snapshot")[MAX_SNAPSHOTS - 1 :]:
            cache.discard(old)  # a guest that runs from it keeps its mapping
        build(folder)

    return Snapshot(hardware, cache.entry("snapshot", key, make_room_and_build))


def _save(machine: Machine, folder: Path, start: Callable[[Machine], None] | None = None) -> None:
    try:
        if start:
            start(machine)
        machine.save(folder)
    finally:
        machine.close()
    records = [(r.kind, r.data) for r in machine.timeline.records if r.kind not in _HOST_KINDS]
    (folder / "records.json").write_text(json.dumps(records))
