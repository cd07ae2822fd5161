"""Sizes as people write them."""

from voldlab_images.sizes import parse_size as parse_size

KIB, MIB, GIB, TIB = 1 << 10, 1 << 20, 1 << 30, 1 << 40
SECTOR_SIZES = (512, 4096)
MAX_DISK_SIZE = 15 * TIB  # disks are sparse files, and ext4 holds none of 16 TiB


def format_size(size: int) -> str:
    for unit, name in ((TIB, "TiB"), (GIB, "GiB"), (MIB, "MiB"), (KIB, "KiB")):
        if size >= unit:
            return f"{size / unit:.1f}".removesuffix(".0") + f" {name}"
    return f"{size} bytes"


def exact_size(size: int) -> str:
    """Text that `parse_size` reads back as the same number."""
    units = ((GIB, "GiB"), (MIB, "MiB"), (KIB, "KiB"), (1, "B"))
    return next(f"{size // unit}{name}" for unit, name in units if size % unit == 0)


def round_up(value: int, step: int) -> int:
    return -(-value // step) * step
