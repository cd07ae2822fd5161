"""FAT12, FAT16 and FAT32."""

from .base import Check, Filesystem, check_failed, findings

_RECHECKS = 3


async def _check(volume: Check) -> str:
    if volume.read_only:
        outcome = await volume.run("fsck.fat", "-n")
        if outcome.status not in (0, 1):
            raise check_failed("fsck.fat", outcome)
        return ""
    # Status 1 means repaired or beyond repair, and only a clean pass tells which.
    first = outcome = await volume.run("fsck.fat", "-a")
    for _ in range(_RECHECKS):
        if outcome.status != 1:
            break
        outcome = await volume.run("fsck.fat", "-a")
    if outcome.status:
        raise check_failed("fsck.fat", outcome)
    return findings(first) if first.status else ""


VFAT = Filesystem(
    "vfat", _check, "utf8,uid={uid},gid={gid},fmask=7,dmask=7,shortname=mixed", lost_dir=True
)
