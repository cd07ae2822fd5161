"""The mount points of vold.fstab: where they really are, and clearing them at start."""

import contextlib
import glob
import os
from collections.abc import Sequence

from vold.common import profiles
from vold.common.vold_fstab import Line
from vold.daemon.holders import Footprint
from vold.daemon.model.public import ASEC
from vold.daemon.mount_points import remove_with_strays
from vold.daemon.steps import take_down
from vold.kernel import block
from vold.kernel.mountinfo import read_mounts

STAGING = "/mnt/secure/staging"
_LINKS = ("/sdcard", "/mnt/sdcard")


def target_of(line: Line) -> str:
    """/storage is a slave bind, so a mount made there would not reach the apps."""
    top, _, rest = line.mount_point[1:].partition("/")
    return f"{profiles.current().storage_source}/{rest}" if top == "storage" else line.mount_point


def remove_mount_point(target: str) -> None:
    with contextlib.suppress(FileNotFoundError):
        os.rmdir(target)
    storage = profiles.current().storage_source
    with contextlib.suppress(OSError):  # another volume is below the same parent
        while (target := os.path.dirname(target)).startswith(f"{storage}/"):
            os.rmdir(target)


def prepare(lines: Sequence[Line], primary: Line | None) -> None:
    """/sdcard and /mnt/sdcard lead to the primary volume, unless a line takes their place."""
    os.makedirs(STAGING, 0o700, exist_ok=True)
    for link in _LINKS if primary else ():
        if os.path.islink(link):
            os.unlink(link)
        is_taken = any(f"{line.mount_point}/".startswith(f"{link}/") for line in lines)
        if primary and not is_taken and not os.path.lexists(link):
            os.symlink(primary.mount_point, link)


async def clear_stale(lines: Sequence[Line]) -> None:
    """Take down what an earlier vold had mounted on these lines' mount points, or was staging."""
    targets, staged = [target_of(line) for line in lines], glob.glob(f"{STAGING}/*")
    mounts = read_mounts()
    ours = [
        each
        for each in mounts
        if each.source.startswith(f"{block.NODES}/") and each.path in (*targets, *staged)
    ]
    footprint = Footprint("stale")
    footprint.devices = {each.device for each in ours}
    await footprint.evict()
    # An unmount passes by the copy in /storage, if another mount is inside that.
    copies = [line.mount_point for line in lines if target_of(line) in (e.path for e in ours)]
    roots = tuple(f"{path}/" for path in (*staged, *copies, *(each.path for each in ours)))
    for each in sorted(mounts, key=lambda each: len(each.path), reverse=True):
        is_asec = each.path == ASEC and each.device in footprint.devices
        if is_asec or f"{each.path}/".startswith(roots):
            await take_down(each.path, footprint)
    for path in (*targets, *staged):
        with contextlib.suppress(OSError):  # somebody else's
            if any(each.path == path for each in ours):
                remove_with_strays(path)
            remove_mount_point(path)
