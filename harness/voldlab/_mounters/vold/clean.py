"""Taking the kernel's census once vold has finished its removals."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

from voldlab._machine.time_limits import scaled

from ..remnants import Remnants, look_until_clear
from .insertion import VoldInsertion
from .leftovers import NODES, Expected, find_leftovers
from .link import Link

_GRACE_SECONDS = 1.0
# Each folder that a volume gets a directory in.
_FOLDERS = (
    *("/mnt/media_rw", "/mnt/expand", "/mnt/obb"),
    *("/mnt/user/*", "/mnt/pass_through/*", "/mnt/runtime/*"),
)


def find_settled_leftovers(
    link: Link, plugged: Sequence[VoldInsertion], timeout: float
) -> list[str]:
    def take_census() -> Any:
        return link.machine.agent.call("census.take", folders=_FOLDERS, nodes=NODES)

    link.ask_manager("Sync", timeout, idle=False)
    before, census = _expected(link, plugged), take_census()
    if found := _find_volds_own(link, plugged, census, before, timeout):
        return [*found, *Remnants(census).find()]
    if not _other_remnants(census):
        return []
    # vold does not wait for what is none of its own, such as a program that has the device open.
    return look_until_clear(
        lambda: _other_remnants(take_census()), link.timeline, lambda: scaled(_GRACE_SECONDS)
    )


def _other_remnants(census: Mapping[str, Any]) -> list[str]:
    remnants = Remnants(census)
    return list(remnants.find()) or remnants.find_unexplained()


def _find_volds_own(
    link: Link,
    plugged: Sequence[VoldInsertion],
    census: Mapping[str, Any],
    before: Expected,
    timeout: float,
) -> list[str]:
    if not find_leftovers(census, before):
        return []
    # A disk that is still plugged in may have been mounting while the census was taken.
    link.ask_manager("Sync", timeout, idle=False)
    after = _expected(link, plugged)
    states = {volume.id: volume.states for volume in before.volumes}
    for volume in after.volumes:
        # Count a volume as busy if it was being checked at any time between the two looks.
        if "checking" in volume.states[max(len(states.get(volume.id, ())) - 1, 0) :]:
            volume.states.append("checking")
    either = Expected([*before.volumes, *after.volumes], {*before.disk_ids, *after.disk_ids})
    return find_leftovers(census, either)


def _expected(link: Link, plugged: Sequence[VoldInsertion]) -> Expected:
    """The volumes and disks that the services report, without those on unplugged hardware."""
    with link.timeline.changed:
        present = {insertion.current for insertion in plugged}
        disk_ids = {
            record.id
            for record in link.tracker.disks.values()
            if record in present or not record.devpath.startswith("/devices/pci")
        }
        volumes = [v for v in link.tracker.volumes.values() if v.disk_id in (None, *disk_ids)]
        # An emulated volume on an adopted disk has no disk of its own: emulated:8,2;0.
        private = {v.id.partition(":")[2] for v in volumes if v.type == "private"}
        volumes = [
            v
            for v in volumes
            if not v.id.startswith("emulated:")
            or v.id.partition(":")[2].partition(";")[0] in private
        ]
        readers = {record.id for record in link.tracker.disks.values() if record.is_reader}
        return Expected(copy.deepcopy(volumes), disk_ids | readers)
