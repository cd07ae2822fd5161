"""One disk's volumes, kept in step with the kernel's devices and mount table."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from voldlab._machine.mounts import Mount
from voldlab._machine.timeline import Timeline

from ..remnants import is_anonymous
from ..volumes import Volume, VolumeState

# Signatures of things that are not mounted.
_NO_FILESYSTEM = ("swap", "crypto_LUKS", "LVM2_member", "linux_raid_member", "BitLocker")


@dataclass(frozen=True)
class BlockDevice:
    name: str  # such as sda1
    device: str  # major:minor
    partition: int  # 0 is the whole disk
    is_stacked: bool = False  # it is built on that partition, as an unlocked LUKS volume is

    def is_source_of(self, mount: Mount) -> bool:
        """A filesystem that has a device number of its own, as btrfs has, names its node."""
        if is_anonymous(mount.device):
            return mount.source == f"/dev/{self.name}"
        return mount.device == self.device


class DiskView:
    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline
        self.devices: list[BlockDevice] = []  # the disk, then its partitions
        self.volumes: dict[BlockDevice, Volume] = {}
        self.skipped: dict[BlockDevice, str] = {}
        self.table: str | None = None
        self.paths: set[str] = set()  # wherever its volumes are, or have been, mounted

    def unknown(self, devices: Sequence[BlockDevice], mounts: Iterable[Mount]) -> list[BlockDevice]:
        """Those that need probing: new ones, and skipped ones that have been mounted after all."""
        mounted = [d for mount in mounts for d in self.skipped if d.is_source_of(mount)]
        return [device for device in devices if device not in self.devices or device in mounted]

    def update_devices(
        self, devices: Sequence[BlockDevice], probes: Mapping[BlockDevice, Mapping[str, Any]]
    ) -> None:
        self.devices = list(devices)
        for device in self.volumes.keys() - set(devices):
            self.end(self.volumes.pop(device), "removed")
        self.skipped = {d: why for d, why in self.skipped.items() if d in devices}
        for device, found in probes.items():
            self.skipped.pop(device, None)
            self._add(device, found)

    def update_mounts(self, mounts: Iterable[Mount]) -> None:
        table = list(mounts)
        for device, volume in self.volumes.items():
            own = [mount for mount in table if device.is_source_of(mount)]
            self.paths.update(mount.path for mount in own)
            if own:
                volume.path = volume.internal_path = own[0].path
                volume.reason = None
                self.set_state(volume, "mounted_ro" if "ro" in own[0].options else "mounted")
            elif volume.is_mounted:
                self.set_state(volume, "unmounted")

    def set_state(self, volume: Volume, state: VolumeState) -> None:
        if not volume.states or volume.state != state:
            volume.states.append(state)
            path = volume.path if volume.is_mounted else None
            self._timeline.add("volume", {"volume": volume.id, "state": state, "path": path})

    def end(self, volume: Volume, state: VolumeState) -> None:
        self.set_state(volume, state)
        self._timeline.add("volume", {"volume": volume.id, "state": None})

    def _add(self, device: BlockDevice, found: Mapping[str, Any]) -> None:
        fs_type = found.get("fs_type")
        if device == self.devices[0]:
            self.table = found.get("table")
            if any(each.partition for each in self.devices):  # its partitions speak for it
                return
        if "error" in found:
            self.skipped[device] = f"it cannot be probed: {found['error']}"
        elif not fs_type or fs_type in _NO_FILESYSTEM:
            self.skipped[device] = f"it holds {fs_type or 'no known filesystem'}"
        else:
            volume = self.volumes[device] = Volume(
                device.name,
                "public",
                self.devices[0].name,
                device.partition,
                fs_type=fs_type,
                fs_uuid=found["uuid"] or None,
                label=found["label"] or None,
            )
            self.set_state(volume, "unmounted")
