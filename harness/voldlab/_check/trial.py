"""One medium's trial in a guest: plug, write, eject, replug, read back, yank."""

import re
import secrets
import textwrap
import time
from collections.abc import Sequence

from .._errors import CheckFailed, HarnessError
from .._guest.disk import Disk, device_of
from .._guest.guest import Guest, lab_of
from .._machine.bus_names import BusName
from .._machine.mounts import Mounts
from .._machine.time_limits import scaled
from .._media import Medium
from .._media.partition_types import is_system_type
from .._media.plan import TableEntry
from .._media.table_reader import Table
from .._mounters.vold.app import App
from .._mounters.vold.mounter import VoldMounter
from .._mounters.volumes import Volume
from .._text import columns
from .findings import findings
from .inspection import foreign_entries, inspect_table, signature
from .report import Finding, MediumReport, PartitionReport, unmet_expectations

_APP = "org.voldlab.check"
_PERMISSIONS = ("READ_EXTERNAL_STORAGE", "WRITE_EXTERNAL_STORAGE")
_ACCESS_OPTION = re.compile(r"r[ow]|no(dev|exec|suid)|([ug]id|[fd]mask)=.*")
_SECONDS_PER_VOLUME = 60  # above vold's own limit on a check, so that its reason gets through

# Each script takes a token and the volumes' paths, and prints one line for each path.
_EACH = 'token=$1; shift; for path; do file="$path/VOLDLAB.TST"; {} ; done'
_WRITE = _EACH.format('echo "$(echo "$token" | dd of="$file" conv=fsync status=none 2>&1)"')
_READ = _EACH.format(
    'if read -r back < "$file" && [ "$back" = "$token" ]; then echo ok; else echo; fi'
)
_TRY = _EACH.format(
    'if echo "$token" > "$file"; then echo read-write; '
    'elif ls "$path" > /dev/null; then echo read-only; else echo none; fi'
)


class Trials:
    """Tries media in one guest, one after another."""

    def __init__(self, guest: Guest, profile: str) -> None:
        self._guest, self._profile = guest, profile
        self._has_vold = isinstance(lab_of(guest).mounter, VoldMounter)
        self._app: App | None = None

    def run(self, medium: Medium, bus: BusName, read_only: bool = False) -> MediumReport:
        """After a report whose removal was not clean, the guest is no longer fit for trials."""
        started = time.monotonic()
        report = MediumReport(medium.name, self._profile, bus, medium.size, medium.sector_size)
        try:
            self._try(report, medium, bus, read_only)
        except HarnessError as error:  # the other media still get their verdicts
            report.clean_removal, report.error = False, str(error)
        report.seconds = round(time.monotonic() - started, 2)
        return report

    def _try(self, report: MediumReport, medium: Medium, bus: BusName, read_only: bool) -> None:
        table = inspect_table(medium)
        patience = scaled(_SECONDS_PER_VOLUME) * (1 + len(table.entries))
        disk = self._guest.plug(medium, bus, read_only=read_only)
        try:
            volumes = disk.wait_settled(patience)
            _describe(report, medium, table, disk, self._has_vold)
            if mounted := [volume for volume in volumes if volume.is_mounted]:
                self._exercise(report, disk, mounted, patience)
        except CheckFailed as error:
            report.failures.append(str(error))
        try:
            self._guest.finish()
        except CheckFailed as error:
            report.clean_removal = False
            report.failures.append(f"after the yank, {error}")

    def _exercise(
        self, report: MediumReport, disk: Disk, mounted: list[Volume], patience: float
    ) -> None:
        partitions = {partition.number: partition for partition in report.partitions}
        report.mount_tree = _mount_tree(self._guest.mounts(), mounted)

        if self._has_vold:
            self._app = self._app or self._guest.app(_APP, permissions=_PERMISSIONS, legacy=True)
            for volume, access in _ask(self._app, _TRY, "app", mounted):
                partitions[volume.partition or 0].app_access = access

        token, written = secrets.token_hex(1024), set()
        writable = [volume for volume in mounted if volume.state == "mounted"]
        for volume, complaint in _ask(self._guest, _WRITE, token, writable):
            partition = partitions[volume.partition or 0]
            if not complaint:
                written.add(volume.partition)
            elif "No space left" in complaint:
                message = f"{partition.title.capitalize()} is full, so writing was not tried."
                report.warnings.append(Finding("full", partition.number, message, "Enlarge it."))
            else:
                report.failures.append(f"{partition.title}: writing a file failed: {complaint}")

        before = {volume.partition: (volume.state, volume.label) for volume in mounted}
        disk.eject(patience)
        try:
            self._guest.assert_clean()
        except CheckFailed as error:
            report.clean_removal = False
            raise CheckFailed(f"after the eject, {error}") from None
        again = {volume.partition: volume for volume in disk.replug().wait_settled(patience)}
        for number, was in before.items():
            back = again.get(number)
            if back is None or (back.state, back.label) != was:
                written.discard(number)
                title = partitions[number or 0].title
                report.failures.append(f"{title} came back changed after the replug: {back}")
        for volume, answer in _ask(self._guest, _READ, token, [again[n] for n in written]):
            if answer != "ok":
                title = partitions[volume.partition or 0].title
                report.failures.append(
                    f"{title}: a file written before the eject did not read back"
                )


def _mount_tree(mounts: Mounts, volumes: Sequence[Volume]) -> str:
    """The volumes' mounts, with the options that decide who may do what."""
    names = {str(volume.path).rpartition("/")[2] for volume in volumes}
    own = mounts.under(*(mount.path for mount in mounts if mount.path.rpartition("/")[2] in names))
    rows = [
        [m.path, m.fs_type, m.source, ",".join(sorted(filter(_ACCESS_OPTION.fullmatch, m.options)))]
        for m in sorted(own, key=lambda mount: mount.path)
    ]
    return textwrap.dedent("\n".join(columns(rows)))


def _ask(
    who: Guest | App, script: str, token: str, volumes: Sequence[Volume]
) -> list[tuple[Volume, str]]:
    if not volumes:
        return []
    paths = (str(volume.path) for volume in volumes)
    result = who.run(["sh", "-c", script, "sh", token, *paths], timeout=scaled(60 + len(volumes)))
    return list(zip(volumes, result.stdout.splitlines(), strict=True))


def _describe(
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
