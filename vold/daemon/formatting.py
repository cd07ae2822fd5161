"""Making filesystems: which one suits a volume, and how its tool is called."""

from collections.abc import Collection

from vold.common import properties
from vold.common.errors import IllegalArgument
from vold.common.ids import Id

from .fs.base import tool_failed
from .programs import run_on_device

MIB = 1 << 20
MKFS_SECONDS = 170.0
PUBLIC, PRIVATE = ("vfat", "exfat"), ("ext4", "f2fs")
_EXFAT_ABOVE = 32896 * MIB
_LEAST_SIZE = {"vfat": MIB // 4, "exfat": 3 * MIB, "ext4": 16 * MIB, "f2fs": 64 * MIB}
_FAT32_SECTORS = 70_000  # it needs 65,525 clusters beside its tables

# Mount options for /data and adopted disks. mke2fs sets 5% aside, and mkfs.f2fs nothing.
RESERVE_OPTIONS = {
    "ext4": f"resgid={Id.RESERVED_DISK:d}",
    "f2fs": f"resgid={Id.RESERVED_DISK:d},reserve_root=1024",
}

_COMMANDS = {
    "vfat": "mkfs.fat -I --mbr=n",
    "exfat": "mkfs.exfat -L android",
    # Zeroing the tables and the journal through dm-crypt would take longer than all the rest.
    "ext4": "mke2fs -qF -t ext4 -b 4096 -M /data -O encrypt,casefold,project "
    "-E nodiscard,lazy_itable_init=1,lazy_journal_init=1",
    "f2fs": "mkfs.f2fs -qf -t 0 -O encrypt,casefold,verity,extra_attr,project_quota -C utf8",
}


def choose_public(wanted: str, size: int, accepted: Collection[str]) -> str:
    available = [name for name in PUBLIC if name in accepted]
    return _choose(wanted, available[-1 if size > _EXFAT_ABOVE else 0], available, size)


def choose_private(wanted: str, size: int, on_flash: bool) -> str:
    default = "f2fs" if on_flash and size >= _LEAST_SIZE["f2fs"] else "ext4"
    return _choose(wanted, default, PRIVATE, size)


def _choose(wanted: str, default: str, available: Collection[str], size: int) -> str:
    name = default if wanted.lower() == "auto" else wanted.lower()
    if name not in available:
        choices = ", ".join(("auto", *available))
        raise IllegalArgument(
            f"This volume cannot be formatted as {wanted!r}. Use one of: {choices}"
        )
    if size < _LEAST_SIZE[name]:
        raise IllegalArgument(f"{name} needs {_LEAST_SIZE[name]} bytes, and the volume has {size}")
    return name


async def make_filesystem(fs_type: str, node: str, sectors: int = 0) -> None:
    command = _COMMANDS[fs_type].split()
    if fs_type == "vfat" and sectors >= _FAT32_SECTORS:
        command += ["-F", "32"]
    outcome = await run_on_device([*command, node], node, properties.scaled(MKFS_SECONDS))
    if outcome.status:
        raise tool_failed(command[0], outcome)
