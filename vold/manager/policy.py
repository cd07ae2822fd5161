"""Mount policy: which volumes are mounted, for whom, and whether apps see them."""

import asyncio
import contextlib
import logging

from vold import properties
from vold.errors import describe
from vold.interface import DiskFlag, MountFlag, State, VolumeType
from vold.profiles import Profile
from vold.varlink.wire import Message

from .link import Link
from .roster import Roster
from .tables import DiskInfo, VolumeInfo

log = logging.getLogger("StorageManagerService")


def is_adoptable(disk: DiskInfo) -> bool:
    forced = {"force_on": True, "force_off": False}
    return forced.get(properties.get("persist.sys.adoptable"), DiskFlag.ADOPTABLE in disk.flags)


class Policy:
    """Also answers the Mount and Unmount calls of the storage manager's interface."""

    def __init__(self, link: Link, roster: Roster, profile: Profile) -> None:
        self._link = link
        self._roster = roster
        self._profile = profile
        self._mounting: dict[str, asyncio.Task[None]] = {}
        link.observers["onVolumeCreated"].append(self._on_volume_created)
        link.observers["onDiskScanned"].append(self._on_disk_scanned)

    async def mount(self, vol_id: str) -> None:
        await self._link.sync(removals=False)
        await self._link.request("Mount", **self._mount_arguments(self._link.tables.volume(vol_id)))

    async def unmount(self, vol_id: str) -> None:
        await self._link.request("Unmount", volId=vol_id)

    async def remount(self, volume: VolumeInfo) -> None:
        """Unmount and mount again, as the current user and settings now call for."""
        if self._is_current(volume) and volume.state.is_mounted:
            with contextlib.suppress(OSError):  # the volume's state says what went wrong
                await self._link.call("Unmount", volId=volume.id)
            await self._try_to_mount(volume)

    async def await_emulated(self, user_id: int) -> None:
        """Wait for the mounts that starting a user has set off."""
        mounting = [task for key, task in self._mounting.items() if key.endswith(f";{user_id}")]
        if mounting:
            await asyncio.wait(mounting)

    def _mount_arguments(self, volume: VolumeInfo) -> Message:
        flags, user_id = MountFlag(0), self._roster.current
        if volume.type == VolumeType.EMULATED:
            flags, user_id = MountFlag.PRIMARY | MountFlag.VISIBLE, volume.user_id
        elif volume.type == VolumeType.PUBLIC and volume.disk:
            visible = is_adoptable(volume.disk) or self._profile.usb_visible
            flags = MountFlag.VISIBLE if visible else flags
        return {"volId": volume.id, "mountFlags": flags, "mountUserId": user_id}

    def _on_volume_created(self, event: Message) -> None:
        volume = self._link.tables.volumes[event["volId"]]
        if volume.type == VolumeType.EMULATED:
            self._mounting[volume.id] = self._link.background.start(self._try_to_mount(volume))

    def _on_disk_scanned(self, event: Message) -> None:
        if disk := self._link.tables.disks.get(event["diskId"]):
            self._link.background.start(self._mount_all(self._link.tables.volumes_on(disk)))

    async def _mount_all(self, volumes: list[VolumeInfo]) -> None:
        # One after the other, so that the first volume always gets the plain name.
        for volume in volumes:
            if volume.state == State.UNMOUNTED:
                await self._try_to_mount(volume)

    async def _try_to_mount(self, volume: VolumeInfo) -> None:
        if not self._is_current(volume):
            return
        try:
            await self._link.call("Mount", **self._mount_arguments(volume))
        except OSError as error:
            log.warning("Failed to mount %s: %s", volume.id, describe(error))

    def _is_current(self, volume: VolumeInfo) -> bool:
        """False once the volume is gone, even if its ID has passed to another."""
        return self._link.tables.volumes.get(volume.id) is volume
