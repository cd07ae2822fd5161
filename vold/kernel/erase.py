"""Erasing: discarding a device's blocks, trimming a filesystem, and dropping an old table."""

import contextlib
import fcntl
import os
import struct

from .block import opened

_BLKRRPART, _BLKDISCARD, _FITRIM = 0x125F, 0x1277, 0xC0185879
_SIGNATURE_ZONE = 128 << 10  # at either end; tables and superblocks lie within it


def wipe(node: str, discard: bool) -> None:
    """Leave nothing that a probe would recognise."""
    with open(node, "r+b", buffering=0) as device:
        size = device.seek(0, os.SEEK_END)
        if discard:
            with contextlib.suppress(OSError):  # many drives cannot
                fcntl.ioctl(device, _BLKDISCARD, struct.pack("QQ", 0, size))
        zeros = bytes(min(size, _SIGNATURE_ZONE))
        for offset in (size - len(zeros), 0):
            os.pwrite(device.fileno(), zeros, offset)
        os.fsync(device)


def reread_table(fd: int) -> None:
    fcntl.ioctl(fd, _BLKRRPART)


def trim(mount_point: str) -> int:
    """Returns how many bytes were discarded."""
    with opened(mount_point) as fd:
        done = fcntl.ioctl(fd, _FITRIM, struct.pack("QQQ", 0, 2**64 - 1, 0))
    return int(struct.unpack("QQQ", done)[1])
