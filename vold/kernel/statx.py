"""Which filesystem and mount a path is on, without asking a filesystem that may be stuck."""

import ctypes
import os
import struct
from typing import NamedTuple

from .libc import checked, libc

_AT_FDCWD, _AT_STATX_DONT_SYNC, _STATX_MNT_ID = -100, 0x4000, 0x1000


class Place(NamedTuple):
    device: int
    mount_id: int


def place_of(path: str) -> Place:
    result = ctypes.create_string_buffer(256)
    checked(libc.statx(_AT_FDCWD, os.fsencode(path), _AT_STATX_DONT_SYNC, _STATX_MNT_ID, result))
    major, minor, mount_id = struct.unpack_from("IIQ", result, 136)
    return Place(os.makedev(major, minor), mount_id)
