"""What an xz file unpacks to, from the index at the end of each of its streams."""

import os
import zlib
from collections.abc import Iterator
from typing import IO

from ..sizes import MIB, round_up

_HEADER_BYTES = _FOOTER_BYTES = 12
_MAX_INDEX_BYTES = 16 * MIB


def xz_size(file: IO[bytes]) -> int:
    """At least so many bytes: the count stops at padding or damage, which unpacking judges."""
    total, end = 0, file.seek(0, os.SEEK_END)
    while end > _HEADER_BYTES + _FOOTER_BYTES:
        end = file.seek(end - _FOOTER_BYTES)
        footer = file.read(_FOOTER_BYTES)
        length = 4 * (int.from_bytes(footer[4:8], "little") + 1)
        if footer[10:] != b"YZ" or length > min(end, _MAX_INDEX_BYTES):
            break
        end = file.seek(end - length)
        index = file.read(length)
        if zlib.crc32(index[:-4]) != int.from_bytes(index[-4:], "little"):
            break
        records = list(_numbers(index[:-4]))[2:]  # after a mark and a count; padding reads as 0
        total += sum(records[1::2])
        end -= sum(round_up(stored, 4) for stored in records[::2]) + _HEADER_BYTES
    return total


def _numbers(data: bytes) -> Iterator[int]:
    """Seven bits in each byte, lowest first. The top bit says that more follow."""
    number = shift = 0
    for byte in data:
        number, shift = number | (byte & 0x7F) << shift, min(shift + 7, 63)
        if byte < 0x80:
            yield number
            number = shift = 0
