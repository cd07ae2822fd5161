"""What the lower filesystem needs done or asked, whoever the caller is."""

import contextlib
import os
from stat import S_IMODE, S_ISGID, S_ISUID

from vold.kernel.directories import has_casefold

from .config import SessionConfig
from .names import readable

OPEN_FLAGS = os.O_NOFOLLOW | os.O_NONBLOCK  # a FIFO swapped in must not hang the session


def exists(directory_fd: int, name: bytes) -> bool:
    try:
        os.lstat(name, dir_fd=directory_fd)
    except FileNotFoundError:
        return False
    return True


def write_data(directory_fd: int, name: bytes) -> None:
    """A rename puts a file's size on the medium at once, ahead of its data.

    After a pull, the app would read what those clusters held before: another app's deleted file.
    """
    fd = os.open(name, os.O_RDONLY | OPEN_FLAGS, dir_fd=directory_fd)
    try:
        os.fdatasync(fd)
    finally:
        os.close(fd)


def drop_privileges(fd: int) -> None:
    """The kernel does this when a user writes. It would not here, where the writer is root."""
    mode = os.fstat(fd).st_mode
    if mode & (S_ISUID | S_ISGID):
        os.fchmod(fd, S_IMODE(mode) & ~(S_ISUID | S_ISGID))
    with contextlib.suppress(OSError):  # nearly every file has none
        os.removexattr(fd, "security.capability")


def folds_case(root_fd: int, config: SessionConfig) -> bool:
    """Whether the lower filesystem ignores ASCII letter case in every directory."""
    if not config.emulated:
        return is_fat(config)
    try:
        with readable(root_fd, b"%d" % config.user_id) as fd:
            return has_casefold(fd)
    except OSError:
        return False


def is_fat(config: SessionConfig) -> bool:
    return config.fs_type in ("vfat", "exfat")
