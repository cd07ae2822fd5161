"""The few lower-filesystem calls that Python's os module lacks."""

import array
import ctypes
import fcntl
import os

from vold.fuse.config import SessionConfig
from vold.fuse.names import readable
from vold.fuse.nodes import error

_FS_IOC_GETFLAGS = 0x80086601
_FS_CASEFOLD_FL = 0x40000000

_fallocate = ctypes.CDLL(None, use_errno=True).fallocate
_fallocate.argtypes = (ctypes.c_int, ctypes.c_int, ctypes.c_int64, ctypes.c_int64)


def fallocate(fd: int, mode: int, offset: int, length: int) -> None:
    if _fallocate(fd, mode, offset, length):
        raise error(ctypes.get_errno())


def folds_case(root_fd: int, config: SessionConfig) -> bool:
    """Whether the lower filesystem ignores ASCII letter case in every directory."""
    if not config.emulated:
        return config.fs_type in ("vfat", "exfat")
    flags = array.array("l", [0])
    try:
        with readable(root_fd, os.fsencode(str(config.user_id))) as fd:
            fcntl.ioctl(fd, _FS_IOC_GETFLAGS, flags)
    except OSError:
        return False
    return bool(flags[0] & _FS_CASEFOLD_FL)
