"""A disk as its author describes it. Values are kept as typed; `planner` checks them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike


@dataclass(frozen=True, kw_only=True)
class Partition:
    """One partition of a `Layout`, with the keys of a layout file's `[[partition]]`.

    A size is a number of bytes, or text such as `"64MiB"`, `"2048s"` (sectors) or `"25%"`. Every
    key may be left out. docs/layouts.md has the limits.

    Args:
        number: Its number in the table. By default, the next free one.
        start: Its offset. By default, the next multiple of 1 MiB.
        gap: Free space before it, in place of `start`.
        size: Its size. By default, the rest of the disk.
        type: A name such as `efi`, an MBR number or a GUID. By default, one that fits `fs`.
        logical: On an MBR disk, whether it lies in the extended partition.
        name: Its name on a GPT disk, of up to 36 characters.
        partuuid: Its GUID on a GPT disk.
        mbr_type: On a GPT disk, lists it in a hybrid MBR too, with this MBR type.
        attributes: Names such as `bootable` and `hidden`, or GPT bit numbers.
        fs: The filesystem to make, such as `vfat`, `exfat`, `ntfs`, `ext4` or `f2fs`.
        label: The filesystem's label.
        uuid: The filesystem's UUID. By default, one derived from the layout.
        cluster_size: The filesystem's cluster size.
        fs_size: The filesystem's size, if it is not to fill the partition.
        mkfs_options: More options for `mkfs.fat`, `mke2fs` or `mkfs.f2fs`, such as `"-F 32"`.
        files: For each path on the filesystem, its text, its bytes, or the `Path` of a host file
            or folder to copy there. A path that ends in `/` is an empty folder.
        folder: A host folder to copy in.
        image: A filesystem image to copy in, in place of making a filesystem.
        image_offset: How much to leave out at the start of `image`.
        dirty: Whether to mark the filesystem as not cleanly unmounted.
        damage: `metadata` destroys a vital structure. `signature` makes it unrecognisable.
        expect: The outcome that a check or a test requires: `mounted`, `mounted_ro`, `skipped` or
            `unmountable`.

    Raises:
        InputError: From `guest.plug`, if a value is wrong. It names the key and the fix.
    """

    number: int | None = None
    start: int | str | None = None
    gap: int | str | None = None
    size: int | str | None = None
    type: int | str | None = None
    logical: bool | None = None
    name: str | None = None
    partuuid: str | None = None
    mbr_type: int | str | None = None
    attributes: Sequence[int | str] | None = None
    fs: str | None = None
    label: str | None = None
    uuid: str | None = None
    cluster_size: int | str | None = None
    fs_size: int | str | None = None
    mkfs_options: str | Sequence[str] | None = None
    files: Mapping[str, str | bytes | PathLike[str]] | None = None
    folder: str | PathLike[str] | None = None
    image: str | PathLike[str] | None = None
    image_offset: int | str | None = None
    dirty: bool | None = None
    damage: str | None = None
    expect: str | None = None


@dataclass(frozen=True, kw_only=True)
class Layout:
    """A disk to build, with the keys of a layout file.

    `guest.plug` builds it. Relative paths start at the current folder.

    Args:
        table: `mbr`, `gpt` or `none`.
        size: The disk's size, up to 15 TiB. By default, what the partitions need.
        sector_size: 512 or 4096. By default, the drive's.
        id: The MBR's 8 hex digits or the GPT's GUID. By default, derived from the layout.
        damage: `primary-gpt`, `backup-gpt` or `both-gpts` gives that header a wrong checksum.
        description: Free text.
        partitions: The partitions, in order. With no table there is at most one.

    Raises:
        InputError: From `guest.plug`, if a value is wrong or the partitions do not fit.

    Example:
        >>> music = Partition(fs="vfat", size="8MiB", label="MUSIC", files={"a.txt": "hello"})
        >>> volume = guest.plug(Layout(table="gpt", partitions=[music])).wait_mounted()
        >>> volume.label, guest.get(f"{volume.path}/a.txt")
        ('MUSIC', b'hello')
    """

    table: str = "mbr"
    size: int | str | None = None
    sector_size: int | None = None
    id: int | str | None = None
    damage: str | None = None
    description: str | None = None
    partitions: Sequence[Partition] = ()
