"""A checked and fully worked-out disk: what the builder is given. Positions are in bytes."""

from dataclasses import dataclass, field
from pathlib import Path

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
class Entry:
    """A partition table's entry. Number 0 stands for a whole disk that has no table."""

    number: int
    start: int
    size: int
    type: str = ""
    name: str = ""
    uuid: str = ""
    attributes: int = 0

    @property
    def end(self) -> int:
        return self.start + self.size


@dataclass(frozen=True)
class File:
    """A file to put on a filesystem: inline `data`, a host `source`, or with neither a folder."""

    path: str
    data: bytes | None = None
    size: int = 0
    stamp: str = ""
    source: Path | None = field(default=None, repr=False)


@dataclass(frozen=True)
class Content:
    """What a partition holds: a new filesystem or a copy of an image.

    The repr is part of the cache key, so it leaves out where the inputs happen to lie.
    """

    where: str = field(repr=False)
    fs: str | None = None
    fat_bits: int | None = None
    label: str = ""
    uuid: str = ""
    cluster_size: int | None = None
    files: tuple[File, ...] = ()
    image: File | None = None
    dirty: bool = False
    damage: str | None = None


@dataclass(frozen=True)
class Plan:
    table: str
    size: int
    sector_size: int
    id: str
    entries: tuple[Entry, ...]
    contents: dict[int, Content]
    damage: str | None = None
    expect: dict[int, str] = field(default_factory=dict, repr=False)
