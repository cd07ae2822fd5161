"""exFAT."""

from .base import Check, Filesystem, check_failed, findings

_REPAIRED = 1


async def _check(volume: Check) -> str:
    outcome = await volume.run("fsck.exfat", "-n" if volume.read_only else "-y")
    if outcome.status not in (0, _REPAIRED):
        raise check_failed("fsck.exfat", outcome)
    return findings(outcome) if outcome.status == _REPAIRED else ""


EXFAT = Filesystem("exfat", _check, "uid={uid},gid={gid},fmask=7,dmask=7")
