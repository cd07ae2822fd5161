"""Keeping short names in a two-byte code page through a repair.

In Japanese, Chinese and Korean names, a character's second byte may be that of a backslash or the
like. fsck.fat 4.2 goes byte by byte, so it renames the file and erases its long name.
"""

import base64
import os
import re

from vold.common.boot_sectors import FatBootSector
from vold.daemon.gate import Disguise

_ENTRY_SIZE, _NAME_SIZE, _STEM_SIZE = 32, 11, 8
_DELETED, _STANDS_FOR_E5 = b"\xe5", b"\x05"
_LABEL_OR_LONG_NAME = 0x08
# Code pages 932, 936 and 950, and then 1361.
_PAIR = rb"[\x81-\xfe][\\|]|[\xd8-\xf9][:<>?]"
_SUSPECT = re.compile(rb"[\x05\x81-\xfe][\\|:<>?]")
_SOUND = re.compile(rb'(?:%b|[^\x00-\x1f\x7f*?<>|"\\/:.])+' % _PAIR)
_STAND_IN = re.compile(rb"\+[A-Z2-7]{9}[A-Za-z0-9]")


class TwoByteNames(Disguise):
    """Shows fsck.fat a plain name in the place of each such name."""

    def __init__(self, boot: FatBootSector) -> None:
        self._start = (boot.reserved + boot.fats * boot.fat_length) * boot.sector_size
        self._stand_ins: dict[bytes, bytes] = {}
        self._originals: dict[bytes, bytes] = {}

    def put_on(self, offset: int, data: bytes) -> bytes:
        # Past the FATs it uses directories alone, so file data may as well be taken for entries.
        suspects = _SUSPECT.finditer(data, max(self._start - offset, 0))
        shown = bytearray(data)
        for at in {found.start() // _ENTRY_SIZE * _ENTRY_SIZE for found in suspects}:
            if _is_misjudged(data[at : at + _ENTRY_SIZE]):
                shown[at : at + _NAME_SIZE] = self._stand_in(data[at : at + _NAME_SIZE])
        return bytes(shown)

    def take_off(self, offset: int, data: bytes) -> bytes:
        return _STAND_IN.sub(lambda found: self._originals.get(found[0], found[0]), data)

    def _stand_in(self, name: bytes) -> bytes:
        """It has the same checksum, by which a long name belongs to its short one."""
        while name not in self._stand_ins:
            start = b"+" + base64.b32encode(os.urandom(10))[:9]  # so that nothing real is the same
            last = bytes([(_checksum(name) - _checksum(start + b"\0")) % 256])
            if last.isalnum():
                self._stand_ins[name], self._originals[start + last] = start + last, name
        return self._stand_ins[name]


def _is_misjudged(entry: bytes) -> bool:
    if entry.startswith((_DELETED, b" ")) or entry[_NAME_SIZE] & _LABEL_OR_LONG_NAME:
        return False
    name = entry[:_NAME_SIZE]
    if name.startswith(_STANDS_FOR_E5):
        name = _DELETED + name[1:]
    parts = name[:_STEM_SIZE], name[_STEM_SIZE:]
    return bool(re.search(_PAIR, name)) and all(map(_SOUND.fullmatch, parts))


def _checksum(name: bytes) -> int:
    total = 0
    for byte in name:
        total = ((total >> 1 | total << 7) + byte) & 0xFF
    return total
