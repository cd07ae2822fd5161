"""ext2, ext3 and ext4, all by the kernel's ext4 driver. The owners on the medium are left alone."""

import errno
import re

from vold.daemon.programs import Outcome

from .base import Check, Filesystem, findings, tool_failed

_SUPERBLOCK = 1024
_NEEDS_RECOVERY, _64_BIT = 0x04, 0x80
_SOUND_STATE = 1  # cleanly unmounted, with no errors
_CORRECTED = (1, 2, 3)
_PROGRESS = re.compile(
    r"^(e2fsck \d|Pass \d|.*\*{5}|.*\d+/\d+ files|The superblock could not(?s:.*)).*", re.MULTILINE
)


async def _check(volume: Check) -> str:
    head = volume.head
    features = head.number(_SUPERBLOCK + 96, 4)
    blocks = head.number(_SUPERBLOCK + 4, 4)
    if features & _64_BIT:
        blocks |= head.number(_SUPERBLOCK + 336, 4) << 32
    block_size = 1024 << head.number(_SUPERBLOCK + 24, 1)
    head.require_fit(blocks * block_size, block_size)
    if volume.read_only and features & _NEEDS_RECOVERY:
        raise OSError(errno.EROFS, "it is dirty, and write protection stops the journal's replay")
    was_dirty = features & _NEEDS_RECOVERY or head.number(_SUPERBLOCK + 58, 2) != _SOUND_STATE
    if not was_dirty:  # a look is quicker than the gate, and is nearly always enough
        look = await volume.run("e2fsck", "-n")
        if not look.status and ": clean, " in look.output:
            return ""
    # e2fsck replays the journal itself, so the kernel never sees an unchecked volume.
    done = await volume.run_gated("e2fsck", "-n" if volume.read_only else "-y")
    outcome = Outcome(done.status, _PROGRESS.sub("", done.output).replace(volume.node, "it"))
    if outcome.status and outcome.status not in _CORRECTED:
        raise tool_failed("e2fsck", outcome)
    return findings(outcome) if (outcome.status or was_dirty) and not volume.read_only else ""


# Without errors=, the superblock chooses, and a stick could ask for a kernel panic.
EXT = Filesystem("ext4", _check, "errors=remount-ro")
