"""Writing a plan's partition table.

The sfdisk of Debian 12 and Ubuntu 24.04 cannot write a 4096-byte-sector table to a file, so this
module does it; the tests hold its output against sfdisk and the guest's kernel.
"""

import uuid
import zlib
from collections.abc import Iterator
from dataclasses import replace

from .partition_types import EXTENDED
from .plan import GPT_ATTRIBUTES, MBR_BOOTABLE, Plan, TableEntry
from .table_format import (
    GPT_ENTRIES,
    GPT_ENTRY,
    GPT_HEADER,
    GPT_SIGNATURE,
    MBR_ENTRY,
    MBR_ID_OFFSET,
    MBR_PROTECTIVE,
    MBR_SIGNATURE,
    gpt_reserved,
)

Write = tuple[int, bytes]


def table_writes(plan: Plan) -> Iterator[Write]:
    """Each piece of the table, with its offset on the disk."""
    if plan.table == "mbr":
        yield from _mbr(plan)
    elif plan.table == "gpt":
        yield from _gpt(plan)


def _chs(lba: int) -> bytes:
    cylinder, rest = divmod(min(lba, 1024 * 255 * 63 - 1), 255 * 63)
    head, sector = divmod(rest, 63)
    return bytes([head, sector + 1 | cylinder >> 8 << 6, cylinder & 0xFF])


def _slot(entry: TableEntry, sector_size: int, base: int = 0) -> bytes:
    first, count = entry.start // sector_size, entry.size // sector_size
    return MBR_ENTRY.pack(
        entry.attributes,
        _chs(first),
        int(entry.type, 16),
        _chs(first + count - 1),
        first - base // sector_size,
        min(count, 0xFFFFFFFF),
    )


def _record(offset: int, slots: list[bytes], disk_id: int = 0) -> Write:
    entries = b"".join(slot.ljust(MBR_ENTRY.size, b"\0") for slot in slots)
    body = disk_id.to_bytes(6, "little") + entries.ljust(4 * MBR_ENTRY.size, b"\0")
    return offset + MBR_ID_OFFSET, body + MBR_SIGNATURE


def _mbr(plan: Plan) -> Iterator[Write]:
    sector = plan.sector_size
    primary = {entry.number: _slot(entry, sector) for entry in plan.entries if entry.number <= 4}
    yield _record(0, [primary.get(number, b"") for number in (1, 2, 3, 4)], int(plan.id, 16))
    container = next((entry for entry in plan.entries if entry.type in EXTENDED), None)
    if container is None:
        return
    logical = [entry for entry in plan.entries if entry.number > 4]
    if not logical:
        yield _record(container.start, [])
    # Each logical partition has a record in the first free sector before it, linking to the next.
    # Where one has no such sector, the records all stand at the extended partition's start.
    offsets = [container.start, *(entry.end for entry in logical[:-1])]
    in_a_row = any(offset == entry.start for offset, entry in zip(offsets, logical, strict=False))
    if in_a_row:
        offsets = [container.start + index * sector for index in range(len(logical))]
    for index, entry in enumerate(logical):
        slots = [_slot(entry, sector, offsets[index])]
        if index + 1 < len(logical):
            following = offsets[index + 1]
            length = sector if in_a_row else logical[index + 1].end - following
            slots.append(_slot(TableEntry(0, following, length, "0x05"), sector, container.start))
        yield _record(offsets[index], slots)


def _mbr_of_gpt(plan: Plan) -> Write:
    """A protective entry over the whole disk; or a hybrid's entries, then one over the GPT."""
    sector, bootable = plan.sector_size, 1 << GPT_ATTRIBUTES["bootable"]
    entries = [
        replace(
            entry, type=entry.mbr_type, attributes=MBR_BOOTABLE * bool(entry.attributes & bootable)
        )
        for entry in plan.entries
        if entry.mbr_type
    ]
    protected = gpt_reserved(sector) if entries else plan.size - sector
    entries.append(TableEntry(0, sector, protected, hex(MBR_PROTECTIVE)))
    return _record(0, [_slot(entry, sector) for entry in entries])


def _gpt(plan: Plan) -> Iterator[Write]:
    sector = plan.sector_size
    last, reserved = plan.size // sector - 1, gpt_reserved(sector) // sector
    yield _mbr_of_gpt(plan)
    array = bytearray(GPT_ENTRIES * GPT_ENTRY.size)
    for entry in plan.entries:
        GPT_ENTRY.pack_into(
            array,
            (entry.number - 1) * GPT_ENTRY.size,
            uuid.UUID(entry.type).bytes_le,
            uuid.UUID(entry.uuid).bytes_le,
            entry.start // sector,
            entry.end // sector - 1,
            entry.attributes,
            entry.name.encode("utf-16-le"),
        )
    copies = {"primary-gpt": (1, last, 2), "backup-gpt": (last, 1, last - reserved + 1)}
    for name, (own, other, array_lba) in copies.items():
        header = bytearray(
            GPT_HEADER.pack(
                *(GPT_SIGNATURE, 0x10000, GPT_HEADER.size, 0, 0, own, other),
                *(reserved + 1, last - reserved, uuid.UUID(plan.id).bytes_le),
                *(array_lba, GPT_ENTRIES, GPT_ENTRY.size, zlib.crc32(array)),
            )
        )
        wrong = plan.damage in (name, "both-gpts")
        header[16:20] = (zlib.crc32(header) ^ wrong).to_bytes(4, "little")
        yield own * sector, bytes(header)
        yield array_lba * sector, bytes(array)
