"""Giving a filesystem image another label, in its copy on the disk."""

from pathlib import Path

from voldlab_images.tools import require, run_tool

from .._errors import HarnessError
from . import sparse
from .fields import Section
from .plan import Content, TableEntry


def filesystem_in(image: Path, offset: int) -> str | None:
    """vfat, or ext4 for any ext: the filesystems whose label can be changed."""
    with image.open("rb") as file:
        file.seek(offset)
        head = file.read(2048)
    if b"FAT" in (head[54:57], head[82:85]):
        return "vfat"
    return "ext4" if head[1080:1082] == b"\x53\xef" else None


def copy_fat_with_label(disk: Path, entry: TableEntry, content: Content, scratch: Path) -> None:
    assert content.image and content.image.source
    volume = scratch / "volume.img"
    sparse.create(volume, entry.size)
    sparse.copy_into(content.image.source, volume, skip=content.image_offset)
    require("fatlabel")
    try:
        run_tool("fatlabel", "--", volume, content.label)
    except HarnessError as error:
        cause = str(error).splitlines()[-1]
        raise Section(content.where, content).error("label", f"cannot set it ({cause})") from None
    sparse.copy_into(volume, disk, entry.start)
