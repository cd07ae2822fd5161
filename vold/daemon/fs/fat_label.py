"""Keeping a FAT label through a repair.

fsck.fat 4.2 erases a label that is not ASCII or has punctuation, and may then give its directory
entry to a salvaged file. It also erases a label that is only in the boot sector.
"""

import os
from collections.abc import Iterator
from dataclasses import dataclass

from vold.common.boot_sectors import FatBootSector
from vold.common.work import blocking
from vold.kernel import block

from .base import Check

_ENTRY_SIZE, _NAME_SIZE = 32, 11
_DELETED = 0xE5
_LONG_NAME, _KIND, _VOLUME_LABEL = 0x0F, 0x18, 0x08
_HAS_LABEL_FIELD = 0x29  # five bytes before the boot sector's label
_SALVAGED = b"FSCK"
_MAX_DIRECTORY = 2 << 20
_END_OF_CHAIN = 0x0FFFFFF7


@dataclass(frozen=True)
class Label:
    """The label's entry in the root directory, and the insertion of the medium that it is on."""

    sequence: int
    offset: int = 0
    entry: bytes = b""  # empty if the root directory has no label


def find(volume: Check, boot: FatBootSector) -> Label:
    """The label as it is before a repair."""
    with block.opened(volume.node) as fd:
        return Label(block.disk_sequence(fd), *_label_entry(fd, boot))


async def restore(volume: Check, boot: FatBootSector, label: Label) -> bool:
    """Put the label back. False if the root directory is full, so that a salvaged file made way."""
    if await blocking(_write_back, volume, boot, label, displace=False):
        return True
    # Its place is taken. fatlabel finds another, and extends a FAT32 root directory if need be.
    await volume.run("fatlabel", after=["LABEL"])
    if await blocking(_write_back, volume, boot, label, displace=False):
        return True
    await blocking(_write_back, volume, boot, label, displace=True)
    return False


def _write_back(volume: Check, boot: FatBootSector, label: Label, displace: bool) -> bool:
    with open(volume.node, "r+b", buffering=0) as device:
        fd = device.fileno()
        if block.disk_sequence(fd) != label.sequence:  # the card was swapped meanwhile
            return True
        if label.entry:
            offset, _ = _label_entry(fd, boot)
            occupant = os.pread(fd, _ENTRY_SIZE, label.offset)
            if offset or occupant[0] == _DELETED or (displace and occupant.startswith(_SALVAGED)):
                os.pwrite(fd, label.entry, offset or label.offset)
            else:
                return False
        field = 43 if boot.short_fat else 71
        if volume.head.data[field - 5] == _HAS_LABEL_FIELD:
            has_backup = not boot.short_fat and boot.backup < boot.reserved
            for sector in {0, boot.backup if has_backup else 0}:
                name = volume.head.data[field : field + _NAME_SIZE]
                os.pwrite(fd, name, sector * boot.sector_size + field)
        os.fsync(fd)
    return True


def _label_entry(fd: int, boot: FatBootSector) -> tuple[int, bytes]:
    """Its offset and content; 0 and nothing if there is none."""
    for start, length in _root_directory(fd, boot):
        data = block.read_at(fd, length, start)
        for offset in range(0, len(data) - _ENTRY_SIZE + 1, _ENTRY_SIZE):
            entry = data[offset : offset + _ENTRY_SIZE]
            if entry[0] == 0:
                return 0, b""
            attributes = entry[_NAME_SIZE]
            is_label = attributes != _LONG_NAME and attributes & _KIND == _VOLUME_LABEL
            if is_label and entry[0] != _DELETED:
                return start + offset, entry
    return 0, b""


def _root_directory(fd: int, boot: FatBootSector) -> Iterator[tuple[int, int]]:
    fat = boot.reserved * boot.sector_size
    after_fats = fat + boot.fats * boot.fat_length * boot.sector_size
    if boot.short_fat:
        yield after_fats, boot.root_entries * _ENTRY_SIZE
        return
    size, cluster = boot.cluster * boot.sector_size, boot.root_cluster
    for _ in range(_MAX_DIRECTORY // max(size, 512)):
        if not 2 <= cluster < _END_OF_CHAIN:
            return
        yield after_fats + (cluster - 2) * size, size
        cluster = int.from_bytes(os.pread(fd, 4, fat + 4 * cluster), "little") & 0x0FFFFFFF
