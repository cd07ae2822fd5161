"""Removing a mount point that has been written to while nothing was mounted on it."""

import errno
import logging
import os
import shutil

from vold.kernel.directories import remove_directory
from vold.kernel.mountinfo import read_mounts

_ROUNDS = 8  # the writer may still be at work

log = logging.getLogger("vold")


def remove_with_strays(path: str) -> None:
    """A write that just misses the unmount lands in the bare directory, and on no disk."""
    for _ in range(_ROUNDS):
        try:
            return remove_directory(path)
        except OSError as error:
            if error.errno != errno.ENOTEMPTY or _holds_a_mount(path):
                raise
        log.warning("Deleting what was written to %s while nothing was mounted there", path)
        shutil.rmtree(path, ignore_errors=True)
    return remove_directory(path)


def _holds_a_mount(path: str) -> bool:
    inside = f"{os.path.realpath(path)}/"
    return any(f"{mount.path}/".startswith(inside) for mount in read_mounts())
