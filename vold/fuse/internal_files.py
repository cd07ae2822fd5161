"""The files that a filesystem keeps for itself. They hold other files' names and contents."""

import re

from .places import policy_name

_NTFS = b"$mft $mftmirr $logfile $volume $attrdef $bitmap $boot $badclus $secure $upcase $extend"
# The checker puts orphaned files in lost+found, whichever app they belonged to.
_EXT = b"lost+found .journal aquota.user aquota.group aquota.project quota.user quota.group"
_NAMES_IN_ROOT = {"ntfs": _NTFS, "ext2": _EXT, "ext3": _EXT, "ext4": _EXT, "f2fs": b"lost+found"}
_SALVAGED_ON_FAT = re.compile(rb"fsck\d{4}\.rec")  # what fsck.fat has in the place of lost+found
_FIRST_ORDINARY_NTFS_RECORD = 16


class InternalFiles:
    """Recognises those of one type of filesystem."""

    def __init__(self, fs_type: str) -> None:
        self._names = frozenset(_NAMES_IN_ROOT.get(fs_type, b"").split())
        self._is_fat = fs_type == "vfat"
        # By number too, since a medium can link to an NTFS record under any name.
        self.first_ordinary_inode = _FIRST_ORDINARY_NTFS_RECORD if fs_type == "ntfs" else 0

    def has_root_entry(self, name: bytes) -> bool:
        if self._is_fat:
            return bool(_SALVAGED_ON_FAT.fullmatch(policy_name(name)))
        return bool(self._names) and policy_name(name) in self._names
