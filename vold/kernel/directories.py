"""Making and removing directories."""

import contextlib
import fcntl
import os
import struct

_GET_FLAGS, _SET_FLAGS, _CASEFOLD = 0x80086601, 0x40086602, 0x40000000


def prepare_directory(path: str, mode: int, uid: int = 0, gid: int = 0) -> None:
    """Create it, or correct its owner and mode. A symlink or a file in its place is an error."""
    with contextlib.suppress(FileExistsError):
        os.mkdir(path, 0o700)
    fd = os.open(path, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
    try:
        os.fchown(fd, uid, gid)
        os.fchmod(fd, mode)
    finally:
        os.close(fd)


def remove_directory(path: str) -> None:
    with contextlib.suppress(FileNotFoundError):
        os.rmdir(path)


def path_of(directory_fd: int, name: str | bytes) -> bytes:
    """An entry of an open directory, for the calls that take no descriptor."""
    return b"/proc/self/fd/%d/%b" % (directory_fd, os.fsencode(name))


def set_casefold(path: str) -> None:
    """Make an empty ext4 or f2fs directory, and all that is later put in it, ignore case."""
    fd = os.open(path, os.O_RDONLY | os.O_DIRECTORY)
    try:
        if not has_casefold(fd):
            fcntl.ioctl(fd, _SET_FLAGS, struct.pack("i", _flags(fd) | _CASEFOLD))
    finally:
        os.close(fd)


def has_casefold(fd: int) -> bool:
    return bool(_flags(fd) & _CASEFOLD)


def _flags(fd: int) -> int:
    return int(struct.unpack("i", fcntl.ioctl(fd, _GET_FLAGS, bytes(4)))[0])
