"""A disk as its author describes it. Values are kept as typed; `planner` checks them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike


@dataclass(frozen=True, kw_only=True)
class Partition:
    """One partition of a `Layout`, with the keys of a layout file's `[[partition]]`.

    >>> music = Partition(fs="exfat", size="64MiB", label="MUSIC", files={"a.txt": "hello"})
    """

    number: int | None = None
    start: int | str | None = None
    gap: int | str | None = None
    size: int | str | None = None
    type: int | str | None = None
    logical: bool | None = None
    name: str | None = None
    partuuid: str | None = None
    attributes: Sequence[int | str] | None = None
    fs: str | None = None
    label: str | None = None
    uuid: str | None = None
    cluster_size: int | str | None = None
    files: Mapping[str, str | bytes] | None = None
    folder: str | PathLike[str] | None = None
    image: str | PathLike[str] | None = None
    dirty: bool | None = None
    damage: str | None = None
    expect: str | None = None


@dataclass(frozen=True, kw_only=True)
class Layout:
    """A disk to build, with the keys of a layout file. `guest.plug` takes one.

    >>> stick = Layout(table="gpt", size="256MiB", partitions=[Partition(fs="exfat")])
    """

    table: str = "mbr"
    size: int | str | None = None
    sector_size: int | None = None
    id: int | str | None = None
    damage: str | None = None
    description: str | None = None
    partitions: Sequence[Partition] = ()
