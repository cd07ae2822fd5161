"""Reading the log that QEMU's blklogwrites keeps, which is in the format of Linux's dm-log-writes.

The first sector is a superblock. Each entry then takes one sector, and a write's data follows it.
"""

import os
import struct
from dataclasses import dataclass
from typing import BinaryIO

from voldlab._errors import HarnessError
from voldlab._machine.drive import LOG_SECTOR

_SUPERBLOCK = struct.Struct("<QQ8xI")  # magic, version, sector size
_ENTRY = struct.Struct("<QQQ")  # first sector, number of sectors, flags
_MAGIC, _VERSION = 0x6A736677736872, 1
_FLUSH, _DISCARD = 1, 4


@dataclass(frozen=True)
class Write:
    position: int  # of its entry in the log
    offset: int  # on the disk
    length: int
    parts: tuple["Write", ...] = ()  # those that have its data, if it was logged in pieces

    def read(self, log: BinaryIO, length: int) -> bytes:
        """The first `length` bytes of its data."""
        if self.parts:
            wanted = (part for part in self.parts if part.offset < self.offset + length)
            return b"".join(part.read(log, part.length) for part in wanted)[:length]
        log.seek(self.position + LOG_SECTOR)
        return log.read(min(length, self.length))


def parse_log(log: BinaryIO, disk_size: int) -> tuple[list[Write], list[int]]:
    """The writes, and the position of each flush. Discards are left out: a drive may ignore them.

    This reads to the file's end. The superblock's count can lag when requests overlap.
    """
    writes: list[Write] = []
    flushes: list[int] = []
    if not (end := log.seek(0, os.SEEK_END)):
        return writes, flushes
    if _unpack(log, 0, _SUPERBLOCK) != (_MAGIC, _VERSION, LOG_SECTOR):
        raise _damaged(0, "it is no superblock")
    position = LOG_SECTOR
    while position < end:
        sector, count, flags = _unpack(log, position, _ENTRY)
        offset, length = sector * LOG_SECTOR, count * LOG_SECTOR
        if flags == _FLUSH:
            flushes.append(position)
        elif flags != _DISCARD:
            if flags or not length or offset + length > disk_size:
                raise _damaged(position, "it is no write to this disk")
            if position + LOG_SECTOR + length > end:
                raise _damaged(position, "its data is cut short")
            writes.append(Write(position, offset, length))
            position += length
        position += LOG_SECTOR
    return writes, flushes


def _unpack(log: BinaryIO, position: int, layout: struct.Struct) -> tuple[int, ...]:
    log.seek(position)
    if len(sector := log.read(LOG_SECTOR)) < LOG_SECTOR:
        raise _damaged(position, "it is cut short")
    return layout.unpack_from(sector)


def _damaged(position: int, why: str) -> HarnessError:
    return HarnessError(f"QEMU's write log is damaged at byte {position}: {why}. Try the usb bus.")
