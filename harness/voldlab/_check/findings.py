"""Warnings about a disk, from its table and from what was found in each partition."""

import itertools
from collections.abc import Iterator

from .._media.partition_types import BASIC_DATA, EXTENDED, TYPES, type_for, type_name
from .._media.sizes import KIB, format_size
from .._media.table_reader import Table
from .report import Finding, MediumReport, PartitionReport

ALIGNMENT = 4 * KIB
_ANDROID12_TYPES = ("0x06", "0x07", "0x0b", "0x0c", "0x0e", BASIC_DATA)
_ANDROID12_FILESYSTEMS = ("vfat", "exfat")
_ANDROID12_HIGHEST = {"nvme": 127, "sd": 256}
_SYSTEM_TYPES = ("efi", "swap", "msr", "bios-boot", "recovery", "android-meta")
_DATA_FILESYSTEMS = {fs for known in TYPES.values() for fs in known.holds}


def findings(report: MediumReport, table: Table) -> list[Finding]:
    partitions = [p for p in report.partitions if p.type not in EXTENDED]
    found = [*_table(report, table), *_overlaps(partitions), *_duplicates(partitions, table)]
    for partition in partitions:
        found += _geometry(partition, report)
        found += _content(partition, report)
        found += _stock_android(partition, report)
    return sorted(found, key=lambda finding: finding.partition or 0)


def _table(report: MediumReport, table: Table) -> Iterator[Finding]:
    if table.made_for:
        yield Finding(
            "sector-size",
            None,
            f"The table was made for {table.made_for}-byte sectors; the disk has "
            f"{report.sector_size}-byte ones.",
            f"Rebuild the image for this drive, or check with --sector-size {table.made_for}.",
        )
    elif not table.primary_ok:
        yield Finding(
            "primary-gpt",
            None,
            "The primary GPT is damaged" + ("." if table.backup_ok else ", and so is its backup."),
            "Restore it from the backup: `sfdisk -d IMAGE | sfdisk IMAGE`."
            if table.backup_ok
            else "Partition the disk again.",
        )
    elif table.backup_offset is not None:
        beyond = report.size - report.sector_size - table.backup_offset
        move = "`sfdisk --relocate gpt-bak-std IMAGE`"
        if beyond < 0:
            yield Finding(
                "backup-gpt",
                None,
                f"The backup GPT would lie {format_size(-beyond)} past the disk's end.",
                f"Copy the whole image, or if no partition is cut, run {move}.",
            )
        elif not table.backup_ok:
            yield Finding(
                "backup-gpt",
                None,
                "The backup GPT is damaged.",
                "Write the table again: `sfdisk -d IMAGE | sfdisk IMAGE`.",
            )
        elif beyond:
            yield Finding(
                "backup-gpt",
                None,
                f"The backup GPT lies {format_size(beyond)} before the disk's end.",
                f"Move it with {move}.",
            )


def _overlaps(partitions: list[PartitionReport]) -> Iterator[Finding]:
    own = (partition for partition in partitions if partition.type)  # nested ones lie inside these
    for first, second in itertools.combinations(own, 2):
        shared = min(first.end, second.end) - max(first.start, second.start)
        if shared > 0:
            yield Finding(
                "overlap",
                second.number,
                f"Partitions {first.number} and {second.number} share {format_size(shared)}.",
                "Move or shrink one: writing to either damages the other.",
            )


def _duplicates(partitions: list[PartitionReport], table: Table) -> Iterator[Finding]:
    kinds: dict[str, tuple[dict[int, str | None], str]] = {
        "filesystem UUID": ({p.number: p.fs_uuid for p in partitions}, "Format one afresh."),
        "partition GUID": (
            {entry.number: entry.uuid for entry in table.entries},
            "Change one with `sfdisk --part-uuid`.",
        ),
    }
    for kind, (values, fix) in kinds.items():
        owners: dict[str, int] = {}
        for number, value in values.items():
            if value and (first := owners.setdefault(value, number)) != number:
                message = f"Partitions {first} and {number} have the same {kind}, {value}."
                yield Finding("duplicate-uuid", number, message, fix)


def _geometry(partition: PartitionReport, report: MediumReport) -> Iterator[Finding]:
    number = partition.number
    if partition.start % ALIGNMENT:
        yield Finding(
            "misaligned",
            number,
            f"Partition {number} starts at sector {partition.start // report.sector_size}, off a "
            "4 KiB boundary, which slows flash and wears it.",
            "Start it at a multiple of 1 MiB.",
        )
    if partition.end > report.size:
        yield Finding(
            "past-end",
            number,
            f"Partition {number} ends {format_size(partition.end - report.size)} past the disk's "
            "end.",
            "Copy the whole image, shrink the partition, or give the real drive's --size.",
        )


def _content(partition: PartitionReport, report: MediumReport) -> Iterator[Finding]:
    number, fs, title = partition.number, partition.fs_type, partition.title.capitalize()
    known = TYPES.get(partition.type or "")
    if known and fs in _DATA_FILESYSTEMS and fs not in known.holds:
        yield Finding(
            "type-mismatch",
            number,
            f"{title} has type {type_name(partition.type or '')} but holds {fs}.",
            f"Set its type to {type_name(type_for(fs, None, report.table))}.",
        )
    if partition.fs_sector_size not in (None, report.sector_size):
        yield Finding(
            "sector-size",
            number,
            f"{title} was formatted for {partition.fs_sector_size}-byte sectors; the disk has "
            f"{report.sector_size}-byte ones.",
            f"Format it on this drive, or check with --sector-size {partition.fs_sector_size}.",
        )
    if partition.repair:
        yield Finding(
            "repaired",
            number,
            f"{title} was repaired before it mounted: {partition.repair.rstrip('.')}.",
            "Run fsck on the image, and unmount it before copying. Your file was not changed.",
        )


def _stock_android(partition: PartitionReport, report: MediumReport) -> Iterator[Finding]:
    highest = _ANDROID12_HIGHEST.get(report.bus, 15)
    fs, fix = partition.fs_type, "If Android should mount it, "
    if partition.number and partition.type is None:
        why = "it reads only MBR and GPT entries"
        fix += "partition the disk again."
    elif partition.type in TYPES and TYPES[partition.type].name in _SYSTEM_TYPES:
        why = f"its type is {type_name(partition.type)}"
        fix = "That is as it should be, unless it is meant for the user's files."
    elif partition.type and partition.type not in _ANDROID12_TYPES:
        why = f"its type is {type_name(partition.type)}"
        types = "0x0c (FAT) or 0x07 (exFAT)" if report.table == "mbr" else "basic-data"
        fix += f"give it type {types}"
        fix += "." if fs in _ANDROID12_FILESYSTEMS else " and format it to match."
    elif partition.number > highest:
        why = f"it reads only partitions 1 to {highest} on this bus"
        fix += "give it a lower number."
    elif fs and fs not in _ANDROID12_FILESYSTEMS:
        why = f"it mounts only vfat and exfat, not {fs}"
        fix += "format it as one of those."
    else:
        return
    message = f"Stock Android 12 would ignore {partition.title}: {why}."
    yield Finding("android12-ignores", partition.number, message, fix)
