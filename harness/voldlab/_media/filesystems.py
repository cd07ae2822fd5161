"""The filesystems that a layout can ask for, and the limits of each."""

from dataclasses import dataclass

from .fields import guid, hex_digits, text
from .sizes import KIB, MIB

FAT_CODE_PAGE = "cp850"
FAT_CLUSTERS = {12: range(1, 4085), 16: range(4087, 65525), 32: range(65525, 268435446)}


@dataclass(frozen=True)
class Filesystem:
    min_size: int
    label_length: int
    label_encoding: str
    cluster_sizes: tuple[int, int]
    serial_digits: int | None = None
    """The hex digits of its serial number, where it has one in place of a UUID."""


_EXT = Filesystem(2 * MIB, 16, "utf-8", (KIB, 4 * KIB))
FILESYSTEMS = {
    "vfat": Filesystem(256 * KIB, 11, FAT_CODE_PAGE, (512, 64 * KIB), 8),
    "exfat": Filesystem(3 * MIB, 11, "utf-16-le", (512, 32 * MIB), 8),
    "ntfs": Filesystem(2 * MIB, 32, "utf-16-le", (512, 2 * MIB), 16),
    "ext2": _EXT,
    "ext3": _EXT,
    "ext4": _EXT,
    "f2fs": Filesystem(52 * MIB, 127, "utf-16-le", (4 * KIB, 4 * KIB)),
}


def parse_label(value: object, fs: str) -> str:
    label, limits = text(value), FILESYSTEMS[fs]
    if fs == "vfat":
        for character in label:
            if not character.encode(FAT_CODE_PAGE, "ignore"):
                raise ValueError(f"a FAT label cannot hold {character!r}. Remove it, or use exfat")
    if label != label.strip(" "):
        raise ValueError("spaces at either end of a label are lost on reading. Remove them")
    width = 2 if limits.label_encoding == "utf-16-le" else 1
    if len(label.encode(limits.label_encoding)) > limits.label_length * width:
        unit = "bytes" if limits.label_encoding == "utf-8" else "characters"
        raise ValueError(f"{fs} labels hold at most {limits.label_length} {unit}. Shorten it")
    return label


def parse_uuid(value: object, fs: str) -> str:
    digits = FILESYSTEMS[fs].serial_digits
    if digits is None:
        return guid(value)
    return hex_digits(value, digits, "3A1D-CF30" if digits == 8 else "09CBB6DE30C87310")


def fat_geometry(
    size: int, sector_size: int, bits: int | None, cluster_size: int | None
) -> tuple[int, int] | None:
    """A FAT width and a cluster size that suit each other and `size`; None if there are none."""
    by_size = (16, 32, 12) if size < 64 * MIB else (32, 16, 12)
    usual = 4 * KIB if size <= 8192 * MIB else 32 * KIB
    sizes = [sector_size << shift for shift in range(8) if sector_size << shift <= 64 * KIB]
    sizes.sort(key=lambda candidate: abs(candidate.bit_length() - usual.bit_length()))
    if size // sector_size >= 1 << 32:
        return None
    for width in [bits] if bits else by_size:
        for cluster in [cluster_size] if cluster_size else sizes:
            # The count lies between these, whatever mkfs.fat spends on tables and alignment.
            most = size // cluster
            least = (size - most * width // 4 - 64 * sector_size - 32 * KIB) // cluster - 4
            if least in FAT_CLUSTERS[width] and most in FAT_CLUSTERS[width]:
                return width, cluster
    return None
