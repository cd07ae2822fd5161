"""The ranges of its file that a virtual disk's own tables point at.

QEMU reads zeros past the end of a file, so to qemu-img an image that is cut short looks whole.
"""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ..sizes import KIB, MIB, round_up

_QCOW2_OFFSET = (1 << 56) - 512
_QCOW2_ZEROS, _QCOW2_COMPRESSED, _QCOW2_SUBCLUSTERS = 1, 1 << 62, 1 << 4
_VMDK_COMPRESSED, _VMDK_TABLES_AT_END = 1 << 16, (1 << 64) - 1
_VDI_FREE = 0xFFFFFFFE
_VHD_FIXED, _VHD_FREE = 2, 0xFFFFFFFF


class Range(NamedTuple):
    start: int
    length: int
    unpacked: int = 0
    """For compressed data: what it grows to."""


def read_at(path: Path, offset: int, length: int) -> bytes:
    """With zeros for what lies past the end."""
    with path.open("rb") as file:
        file.seek(min(offset, path.stat().st_size))
        return file.read(length).ljust(length, b"\0")


def numbers_at(path: Path, offset: int, layout: str) -> tuple[int, ...]:
    return struct.unpack(layout, read_at(path, offset, struct.calcsize(layout)))


def _table(path: Path, offset: int, count: int, layout: str) -> Iterator[tuple[int, ...]]:
    end = offset + count * struct.calcsize(layout)
    for start in range(offset, end, MIB):
        yield from struct.iter_unpack(layout, read_at(path, start, min(MIB, end - start)))


# Each function gives a table's own range before it reads the table, so the caller can stop it.


def qcow2(path: Path) -> Iterator[Range]:
    version, bits, l1_count, l1, counts, count_clusters = numbers_at(path, 4, ">I12xI12xIQQI")
    cluster = 1 << bits
    has_subclusters = version >= 3 and numbers_at(path, 72, ">Q")[0] & _QCOW2_SUBCLUSTERS
    layout = ">QQ" if has_subclusters else ">Q"
    yield Range(counts, count_clusters * cluster)
    for (block,) in _table(path, counts, count_clusters * cluster // 8, ">Q"):
        if block:
            yield Range(block, cluster)
    yield Range(l1, l1_count * 8)
    for (pointer,) in _table(path, l1, l1_count, ">Q"):
        if not (l2 := pointer & _QCOW2_OFFSET):
            continue
        yield Range(l2, cluster)
        for entry, *bitmap in _table(path, l2, cluster // struct.calcsize(layout), layout):
            if entry & _QCOW2_COMPRESSED:
                more_sectors, start = divmod(entry % _QCOW2_COMPRESSED, 1 << 70 - bits)
                yield Range(start, (more_sectors + 1) * 512 - start % 512, cluster)
            elif entry & _QCOW2_OFFSET and not entry & _QCOW2_ZEROS:
                used = (bitmap[0] & 0xFFFFFFFF).bit_length() if bitmap else 32
                yield Range(entry & _QCOW2_OFFSET, cluster // 32 * used)


def vmdk(path: Path) -> Iterator[Range]:
    layout = "<8xIQQ16xI8xQ"
    flags, sectors, grain, per_table, directory = numbers_at(path, 0, layout)
    if directory == _VMDK_TABLES_AT_END:  # a copy of the header there has the real place
        footer = path.stat().st_size // 512 * 512 - KIB
        flags, sectors, grain, per_table, directory = numbers_at(path, footer, layout)
    tables = -(-sectors // (grain * per_table))
    yield Range(directory * 512, tables * 4)
    for (table,) in _table(path, directory * 512, tables, "<I"):
        if table <= 1:  # absent, or all zeros
            continue
        yield Range(table * 512, per_table * 4)
        for sector in filter(None, numbers_at(path, table * 512, f"<{per_table}I")):
            if sector > 1 and flags & _VMDK_COMPRESSED:
                (stored,) = numbers_at(path, sector * 512, "<8xI")
                yield Range(sector * 512, round_up(12 + stored, 512), grain * 512)
            elif sector > 1:
                yield Range(sector * 512, grain * 512)


def vdi(path: Path) -> Iterator[Range]:
    table, data, block, extra, blocks = numbers_at(path, 340, "<II28xIII")
    yield Range(table, blocks * 4)
    for (index,) in _table(path, table, blocks, "<I"):
        if index < _VDI_FREE:
            yield Range(data + index * (block + extra), block + extra)


def vhd(path: Path) -> Iterator[Range]:
    end = path.stat().st_size
    footer = max(end - 512, 0)
    if read_at(path, footer, 8) != b"conectix":
        yield Range(end, 512)
    header, size, kind = numbers_at(path, footer, ">16xQ24xQ4xI")
    if kind == _VHD_FIXED:
        yield Range(0, size + 512)
        return
    table, blocks, block = numbers_at(path, header, ">16xQ4xII")
    yield Range(table, blocks * 4)
    for (sector,) in _table(path, table, blocks, ">I"):
        if sector != _VHD_FREE:  # a bitmap of its sectors comes first
            yield Range(sector * 512, round_up(block // 4096, 512) + block)


def vhdx(path: Path) -> Iterator[Range]:
    """Only its regions: QEMU itself holds the blocks against the file's end."""
    (count,) = numbers_at(path, 192 * KIB, "<8xI")
    for start, length in _table(path, 192 * KIB + 16, min(count, 2047), "<16xQI4x"):
        yield Range(start, length)
