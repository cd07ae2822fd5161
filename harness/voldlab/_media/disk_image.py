"""Disk images as build systems leave them. The user's file is only ever read."""

import os
import stat
from pathlib import Path

from voldlab_images.cache import Cache, digest

from .._errors import InputError
from .files import stamp

_UNPACKED_FORMAT = "unpacked 1"
_CONTAINERS = (
    (0, b"\xfd7zXZ\0", "xz"),
    (0, b"\x1f\x8b\x08", "gzip"),
    (0, b"\x28\xb5\x2f\xfd", "zstd"),
    (0, b"\x50\x2a\x4d\x18", "zstd"),  # pzstd starts with a skippable frame
    (4, b"1AY&SY", "bzip2"),
    (0, b"PK\x03\x04", "zip"),
    (257, b"ustar", "tar"),
    (0, b"QFI\xfb", "qcow2"),
)
_CONVERT = "qemu-img convert -O raw"
_FOREIGN = {
    b"\x3a\xff\x26\xed": ("an Android sparse image", "simg2img"),
    b"KDMV": ("a VMDK image", _CONVERT),
    b"vhdxfile": ("a VHDX image", _CONVERT),
    b"conectix": ("a VHD image", _CONVERT),
    b"<<< ": ("a VDI image", _CONVERT),
    b"7z\xbc\xaf\x27\x1c": ("a 7-Zip archive", "7z x"),
    b"\x04\x22\x4d\x18": ("an LZ4 file", "lz4 -d"),
}


def read_head(path: Path) -> bytes:
    """The first bytes of a medium's file, after making sure that it is a plain one."""
    try:
        mode = path.stat().st_mode
        if stat.S_ISDIR(mode):
            raise InputError(f'{path} is a folder. To put it on a disk, use a layout\'s "folder".')
        if not stat.S_ISREG(mode):
            raise InputError(f"{path} is not a plain file. Copy it to one first, with dd.")
        with path.open("rb") as file:
            head = file.read(4096)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path and its mode.") from None
    if not head:
        raise InputError(f"{path} is empty. Did the step that writes it fail?")
    return head


def container_of(head: bytes, origin: Path) -> str | None:
    """The kind of wrapping around the disk, or None for a raw one."""
    for magic, (kind, tool) in _FOREIGN.items():
        if head.startswith(magic):
            raise InputError(f"{origin} is {kind}. Turn it into a raw image first, with `{tool}`.")
    return next((kind for at, magic, kind in _CONTAINERS if head.startswith(magic, at)), None)


def raw_image(path: Path) -> Path:
    """`path` itself if it is raw, else its unpacked copy in the cache."""
    if container_of(read_head(path), path) is None:
        return Path(os.path.realpath(path))

    def build(folder: Path) -> None:
        from .unpack import unpack

        unpack(path, folder / "disk.img")

    return Cache().entry("media", digest(_UNPACKED_FORMAT, stamp(path)), build) / "disk.img"
