"""A checked and fully worked-out disk: what the builder is given. Positions are in bytes."""

from dataclasses import dataclass, field
from pathlib import Path

ONLY_IF_SET = {"only_if_set": True}
"""Marks a field that enters keys and derived UUIDs only where it is used, so that others stay."""

MBR_BOOTABLE = 0x80
GPT_ATTRIBUTES = {
    "required": 0,
    "no-block-io": 1,
    "bootable": 2,
    "read-only": 60,
    "shadow-copy": 61,
    "hidden": 62,
    "no-automount": 63,
}


@dataclass(frozen=True)
class TableEntry:
    """A partition table's entry. Number 0 stands for a whole disk that has no table."""

    number: int
    start: int
    size: int
    type: str = ""
    name: str = ""
    uuid: str = ""
    attributes: int = 0
    mbr_type: str = field(default="", metadata=ONLY_IF_SET)
    """Its type in the hybrid MBR of a GPT disk, if it is listed there."""

    @property
    def end(self) -> int:
        return self.start + self.size


@dataclass(frozen=True)
class PlannedFile:
    """A file to put on a filesystem, from `data` or a host `source`. A folder has neither."""

    path: str
    data: bytes | None = None
    size: int = 0
    stamp: str = ""
    """A hash of the source's content."""
    source: Path | None = field(default=None, repr=False)


@dataclass(frozen=True)
class Content:
    """What a partition holds: a new filesystem or a copy of an image.

    An image has `fs` only if it is to get another label.

    Here and in the other classes, a field with `repr=False` is left out of the cache key.
    """

    where: str = field(repr=False)
    fs: str | None = None
    fat_bits: int | None = None
    label: str = ""
    uuid: str = ""
    cluster_size: int | None = None
    files: tuple[PlannedFile, ...] = ()
    image: PlannedFile | None = None
    dirty: bool = False
    damage: str | None = None
    fs_size: int = field(default=0, metadata=ONLY_IF_SET)
    mkfs_options: tuple[str, ...] = field(default=(), metadata=ONLY_IF_SET)
    image_offset: int = field(default=0, metadata=ONLY_IF_SET)

    @property
    def image_size(self) -> int:
        """The bytes that are copied."""
        return self.image.size - self.image_offset if self.image else 0


@dataclass(frozen=True)
class Plan:
    table: str
    size: int
    sector_size: int
    id: str
    entries: tuple[TableEntry, ...]
    contents: dict[int, Content]
    damage: str | None = None
    expect: dict[int, str] = field(default_factory=dict, repr=False)
