"""What the mounter has made of a medium, as the rows of a report."""

import re
import textwrap
from collections.abc import Sequence

from .._guest.disk import Disk, device_of
from .._machine.mounts import Mounts
from .._media import Medium
from .._media.partition_types import is_system_type
from .._media.plan import TableEntry
from .._media.table_reader import Table
from .._mounters.volumes import Volume
from .._text import columns
from .findings import findings
from .inspection import foreign_entries, signature
from .report import MediumReport, PartitionReport, unmet_expectations

_ACCESS_OPTION = re.compile(r"r[ow]|no(dev|exec|suid)|([ug]id|[fd]mask)=.*")


def describe(
    report: MediumReport, medium: Medium, table: Table, disk: Disk, has_vold: bool
) -> None:
    """The mounter gives the outcomes. The medium's file gives the places, and all the rest."""
    volumes, skipped = {volume.partition or 0: volume for volume in disk.volumes}, disk.skipped
    report.table = device_of(disk).insertion.table or "none"
    entries = {entry.number: entry for entry in table.entries if report.table == table.kind}
    numbers = set(volumes) | set(skipped)
    if 0 in skipped and entries:  # the kernel refused the whole table
        numbers = set(entries)
    if numbers - {0} - set(entries):
        entries = {entry.number: entry for entry in foreign_entries(medium)} | entries
    for number in sorted(numbers):
        entry = entries.get(number, TableEntry(number, 0, 0 if number else medium.size))
        found = signature(medium, entry)
        partition = PartitionReport(
            number,
            "skipped",
            skipped.get(number) or skipped.get(0),
            found.fs_type,
            found.uuid,
            found.label,
            start=entry.start,
            size=entry.size,
            type=entry.type or None,
            name=entry.name or None,
            fs_sector_size=found.sector_size,
            expect=medium.expect.get(number),
        )
        if volume := volumes.get(number):
            partition.outcome, partition.reason = volume.state, volume.reason
            partition.fs_type, partition.fs_uuid = volume.fs_type, volume.fs_uuid
            partition.label, partition.repair = volume.label, volume.repairs
            partition.path = volume.path if volume.is_mounted else None
            # Only vold says whether it tried. Others are right to leave a system partition alone.
            if not (has_vold or volume.is_mounted) and is_system_type(partition.type):
                partition.outcome = "skipped"
        report.partitions.append(partition)
    report.warnings += findings(report, table)
    report.failures += unmet_expectations(report.partitions, dict(medium.expect))


def mount_tree(mounts: Mounts, volumes: Sequence[Volume]) -> str:
    """The volumes' mounts, with the options that decide who may do what."""
    names = {str(volume.path).rpartition("/")[2] for volume in volumes}
    own = mounts.under(*(mount.path for mount in mounts if mount.path.rpartition("/")[2] in names))
    rows = [
        [m.path, m.fs_type, m.source, ",".join(sorted(filter(_ACCESS_OPTION.fullmatch, m.options)))]
        for m in sorted(own, key=lambda mount: mount.path)
    ]
    return textwrap.dedent("\n".join(columns(rows)))
