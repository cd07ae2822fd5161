"""Reading a disk, and deciding which of its partitions become volumes."""

import errno
import os
from dataclasses import dataclass

from .kernel import blkid, block
from .profiles import Profile

_MAX_PARTITION = 15


@dataclass(frozen=True)
class Partition:
    number: int  # 0 is the whole disk
    device: int
    entry: blkid.TableEntry | None = None


@dataclass(frozen=True)
class Survey:
    """What is on a medium. Two are equal unless the medium or its table has changed."""

    sequence: int
    size: int = 0
    table: str = "none"
    partitions: tuple[Partition, ...] = ()
    skipped: tuple[tuple[int, str], ...] = ()


def survey(node: str, sys_path: str, profile: Profile) -> Survey:
    try:
        # Opening it also makes the kernel read the table of a newly inserted card.
        with block.opened(node) as fd:
            sequence = block.disk_sequence(fd)
            if sequence != int(block.read_attribute(f"{sys_path}/diskseq")):
                raise OSError(errno.ENODEV, "another disk has taken its device number")
            size = os.lseek(fd, 0, os.SEEK_END)
            table = blkid.read_table(fd)
            if table.entries:
                return Survey(sequence, size, table.kind, *_choose(table, sys_path, profile))
            if size and blkid.probe_filesystem(fd).fs_type:
                return Survey(sequence, size, "none", (Partition(0, os.fstat(fd).st_rdev),))
    except OSError as error:
        if error.errno != errno.ENOMEDIUM:
            raise
        return Survey(int(block.read_attribute(f"{sys_path}/diskseq")))
    reason = "the disk has no partitions and no filesystem"
    return Survey(sequence, size, table.kind, skipped=((0, reason),))


def _choose(
    table: blkid.Table, sys_path: str, profile: Profile
) -> tuple[tuple[Partition, ...], tuple[tuple[int, str], ...]]:
    devices = _kernel_partitions(sys_path)
    chosen, skipped = [], []
    for entry in table.entries:
        if reason := _reason_to_skip(table.kind, entry, profile):
            skipped.append((entry.number, reason))
        elif entry.number not in devices:
            skipped.append((entry.number, "the kernel made no device for it"))
        else:
            chosen.append(Partition(entry.number, devices[entry.number], entry))
    return tuple(chosen), tuple(skipped)


def _reason_to_skip(kind: str, entry: blkid.TableEntry, profile: Profile) -> str | None:
    if kind not in ("mbr", "gpt"):
        return f"{kind} partition tables are not supported"
    if kind == "mbr" and entry.mbr_type not in profile.mbr_types:
        return f"MBR type 0x{entry.mbr_type:02x} is not a data partition type"
    if kind == "gpt" and entry.gpt_type not in profile.gpt_types:
        return f"GPT type {entry.gpt_type} is not a data partition type"
    if profile.limits_partition_number and entry.number > _MAX_PARTITION:
        return f"its number is above the limit of {_MAX_PARTITION}"
    return None


def _kernel_partitions(sys_path: str) -> dict[int, int]:
    """Device numbers by partition number. They need not follow the disk's own."""
    disk = os.path.basename(sys_path)
    paths = (f"{sys_path}/{name}" for name in os.listdir(sys_path) if name.startswith(disk))
    return {
        int(block.read_attribute(f"{path}/partition")): block.device_number(path) for path in paths
    }
