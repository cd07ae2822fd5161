"""Getting all that programs wrote on to the medium. Unmounting alone reports no loss."""

import os

from vold.kernel import block
from vold.kernel.mount import Flag, flush, mount

_BOOT_SECTOR = 512


class WriteOut:
    """The two steps of one writable mount's end. Each raises OSError if data was not written."""

    def __init__(self, node: str, flags: Flag) -> None:
        self._node, self._flags = node, flags
        self._sequence, self._dirty_boot_sector = 0, b""

    def before_unmount(self, path: str) -> None:
        if not os.access(path, os.W_OK) and os.stat(path).st_dev == os.stat(self._node).st_rdev:
            # An error has made it read-only, and the kernel would now drop what is unwritten.
            # Apps can no longer reach it, so this writes only what write-back would have.
            with block.opened(self._node) as fd:
                self._sequence = block.disk_sequence(fd)
                self._dirty_boot_sector = os.pread(fd, _BOOT_SECTOR, 0)
            mount("", path, flags=self._flags | Flag.REMOUNT)
        flush(path)

    def after_unmount(self) -> None:
        if self._dirty_boot_sector and not block.is_claimed(self._node):
            # The unmount has cleared the dirty flag, by which a PC knows to check the volume.
            with open(self._node, "r+b", buffering=0) as device:
                if block.disk_sequence(device.fileno()) == self._sequence:
                    device.write(self._dirty_boot_sector)
        # Syncing and unmounting FAT leave data in the drive's own cache, to go with its power.
        with block.opened(self._node) as fd:
            os.fsync(fd)
