"""Carrying out a plan on a sparse file."""

import errno
import tempfile
from pathlib import Path

from .._errors import HarnessError
from . import sparse
from .damage import apply_damage
from .make_fat import make_fat
from .make_in_guest import make_in_guest
from .plan import Plan
from .relabel import copy_fat_with_label
from .sizes import format_size
from .table_writer import table_writes


def build_disk(plan: Plan, disk: Path) -> None:
    create_disk(disk, plan.size)
    fill_partitions(plan, disk)
    with disk.open("r+b") as file:
        for offset, data in table_writes(plan):
            sparse.write_all(file.fileno(), data, offset)


def create_disk(disk: Path, size: int) -> None:
    try:
        sparse.create(disk, size)
    except OSError as error:
        if error.errno != errno.EFBIG:
            raise
        raise HarnessError(
            f"the cache's filesystem cannot hold a sparse file of {format_size(size)}. "
            "Set VOLDLAB_CACHE to a folder on ext4, XFS or Btrfs."
        ) from None


def fill_partitions(plan: Plan, disk: Path) -> None:
    jobs = [(e, plan.contents[e.number]) for e in plan.entries if e.number in plan.contents]
    with tempfile.TemporaryDirectory(dir=disk.parent) as scratch:
        for entry, content in jobs:
            if content.image and content.fs == "vfat":
                copy_fat_with_label(disk, entry, content, Path(scratch))
            elif content.image and content.image.source:
                sparse.copy_into(content.image.source, disk, entry.start, content.image_offset)
            elif content.fs == "vfat":
                make_fat(disk, entry, content, plan.sector_size, Path(scratch))
    if rest := [job for job in jobs if job[1].fs not in (None, "vfat")]:
        make_in_guest(disk, rest, plan.sector_size)
    for entry, content in jobs:
        apply_damage(disk, entry, content)
