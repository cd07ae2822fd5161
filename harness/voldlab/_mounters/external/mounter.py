"""A mounter other than vold, in a running guest."""

import time
from collections.abc import Mapping, Sequence

from voldlab._machine.computer import Computer
from voldlab._machine.processes import Runner
from voldlab._machine.time_limits import in_seconds

from ..protocol import Mounter, Place
from .insertion import ExternalInsertion
from .journal import describe_record, output
from .leftovers import Allowed, find_leftovers, stacked_mounts
from .link import Link
from .mounter_file import MounterFile

_RECHECK_SECONDS = 0.25  # the journal has no record for a directory that goes


class ExternalMounter(Mounter):
    moments = ("write",)

    def __init__(self, computer: Computer, file: MounterFile) -> None:
        self.name, self.promises, self.mount_roots = file.name, file.promises, file.mount_roots
        self.volume_globs = tuple(f"{root}/*" for root in file.mount_roots)
        self._link = Link(computer, file)

    @property
    def log(self) -> list[str]:
        return output(self._link.timeline)

    def describe_events(self, since: int) -> list[str]:
        records = self._link.timeline.of_kind("volume", since=since)
        return [line.text for r in records if (line := describe_record(r.kind, r.data))]

    def watch(self, place: Place) -> ExternalInsertion:
        return ExternalInsertion(self._link, place)

    def settle(self, timeout: float) -> None:
        self._link.settle(timeout)

    def find_leftovers(self, timeout: float) -> list[str]:
        link = self._link
        if not self._look_for_leftovers(timeout):
            return []
        # A filesystem ends a moment after its last holder does, so there is always a second look.
        deadline = time.monotonic() + min(link.grace_seconds, in_seconds(timeout))
        while (found := self._look_for_leftovers(timeout)) and time.monotonic() < deadline:
            with link.timeline.changed:
                link.timeline.changed.wait(_RECHECK_SECONDS)
        return found

    def find_inconsistencies(self, timeout: float) -> Mapping[str, Sequence[str]]:
        self._link.settle(timeout)
        with self._link.timeline.changed:
            mounts = list(self._link.mounts.values())
        return {"shared path": list(stacked_mounts(mounts, self.mount_roots))}

    def release(self) -> None:
        """A test cannot hold this kind of mounter back."""

    def shut_down(self) -> None:
        """As a system does on its way down: what cannot be unmounted is made read-only."""
        with self._link.timeline.changed:
            views = list(self._link.plugged.values())
        paths = [str(v.path) for view in views for v in view.volumes.values() if v.is_mounted]
        if paths:
            Runner(self._link.machine).run(["umount", "--read-only", "--", *paths], check=False)

    def note_power_cut(self) -> None:
        with self._link.timeline.changed:
            self._link.plugged.clear()
            self._link.mounts.clear()

    def _look_for_leftovers(self, timeout: float) -> list[str]:
        link, call = self._link, self._link.machine.agent.call
        link.settle(timeout)
        census = call("census.take", folders=[], nodes="")
        entries = call("disks.list_entries", folders=self.mount_roots)
        found = find_leftovers(census, entries, self._allowed(held=[]))
        if self.promises.ends_holders or not found:
            return found
        return find_leftovers(census, entries, self._allowed(call("disks.held_devices")))

    def _allowed(self, held: Sequence[str]) -> Allowed:
        link = self._link
        with link.timeline.changed:
            views = list(link.plugged.values())
            volumes = [volume for view in views for volume in view.volumes.values()]
            return Allowed(
                self.mount_roots,
                self.promises,
                link.first_entries,
                link.first_mounts,
                devices=[device for view in views for device in view.devices],
                paths=[path for view in views for path in view.paths],
                unmounted=sum(volume.path is None for volume in volumes),
                held=[device for device in held if not device.startswith("0:")],
            )
