"""An OBB volume: a read-only FAT image in a file, which may be encrypted."""

import dataclasses
import errno
import os
import stat

from vold.common.interface import State, VolumeType
from vold.common.work import blocking
from vold.daemon.fs import FILESYSTEMS
from vold.daemon.steps import Steps
from vold.kernel import block, dm, loop
from vold.kernel.directories import open_without_links
from vold.kernel.mount import Flag

from . import mapping
from .context import Context
from .medium import Medium
from .raw import RawFilesystem
from .volume import Volume

_FILESYSTEM = dataclasses.replace(
    FILESYSTEMS["vfat"],
    options="utf8,uid={uid},gid={gid},fmask=227,dmask=227,shortname=mixed",
    flags=Flag.RDONLY | Flag.NODEV | Flag.NOSUID | Flag.DIRSYNC | Flag.NOATIME,
)


def open_image(path: str) -> int:
    fd = open_without_links(path, os.O_RDONLY | os.O_NONBLOCK)
    status = os.fstat(fd)
    if not stat.S_ISREG(status.st_mode) or status.st_size < 512:
        os.close(fd)
        raise OSError(errno.EINVAL, "it is not a file that could hold a filesystem", path)
    return fd


class ObbVolume(Volume):
    type = VolumeType.OBB

    def __init__(
        self, context: Context, medium: Medium, number: int, source_path: str, owner_gid: int
    ) -> None:
        super().__init__(context, medium, f"obb:{number}")
        self._source_path, self._owner_gid = source_path, owner_gid
        self._loop = self._node = ""
        self._known_to = 0

    def set_up(self, lower_path: str, key: bytes) -> None:
        with open(open_image(lower_path), "rb") as image:
            self._loop = loop.attach(image.fileno(), self.id)
        self._node = block.make_node(self.id, os.stat(self._loop).st_rdev)
        if key:
            mapping.create(self.id, self._node, dm.Crypt("twofish", key))
            self._node = mapping.node_of(self.id)

    def emit(self, event: str, **fields: object) -> None:
        if event == "onVolumeCreated":
            fields["sourcePath"] = self._source_path
            self._known_to = self.context.listener.generation
        super().emit(event, **fields)

    async def announce_again(self) -> None:
        """Tell a new listener of this OBB. Unlike other volumes, a reset does not recreate it."""
        if self.destroyed.is_set() or self._known_to == self.context.listener.generation:
            return
        state = self.state
        self.announce()
        if state != State.UNMOUNTED:
            self.set_state(State.CHECKING)
            self.set_paths(self.path)
            self.set_state(state)

    async def bring_up(self, steps: Steps) -> bool:
        self.set_paths(f"/mnt/obb/{self.id}")
        steps.make_mount_point(self.path)
        raw = RawFilesystem(self, self._node, steps)
        try:
            await raw.mount(_FILESYSTEM, self.path, 0, self._owner_gid)
        except OSError as error:
            if error.errno != errno.EINVAL:
                raise
            reason = "mount failed: the file holds no FAT filesystem, or the key is wrong"
            raise OSError(error.errno, reason) from None
        return False  # as on Android: an OBB is reported as mounted, not as read-only

    async def release(self) -> None:
        await blocking(mapping.remove, self.id)
        if self._loop:
            await blocking(loop.detach, self._loop)
        block.remove_node(f"{block.NODES}/{self.id}")
