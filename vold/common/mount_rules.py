"""Which partitions each kind of device mounts, as data.

The harness reads these records too, to warn of what stock Android would refuse.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import Enum, auto

EXTENDED = (0x05, 0x0F, 0x85)  # the MBR types that hold logical partitions
GPT_BASIC_DATA = "ebd0a0a2-b9e5-4433-87c0-68b6b72699c7"
GPT_ANDROID_META = "19a710a2-b3ca-11e4-b026-10604b889dcf"
GPT_ANDROID_EXPAND = "193d1ea4-b3ca-11e4-b075-10604b889dcf"
_GPT_LINUX_DATA_ROOTS_AND_HOME = {
    "0fc63daf-8483-4772-8e79-3d69d8477de4",
    "44479540-f297-41b2-9af7-d131d5f0458a",
    "4f68bce3-e8cd-4db1-96e7-fbcaf984b709",
    "69dad710-2ce4-4e3c-b16c-21a1d49abed3",
    "b921b045-1df0-41c3-af44-4c6f280d3fae",
    "933ac7e1-2eb4-4f13-b844-0e14e2aef915",
}


class FatRule(Enum):
    """What Android's FAT checker asks of a boot sector. Linux mounts without most of these."""

    SIGNATURE = auto()
    FAT32_CLUSTERS = auto()
    ONE_SECTOR_COUNT = auto()
    FAT32_VERSION = auto()
    FAT32_FSINFO = auto()
    FAT_LENGTH = auto()


@dataclass(frozen=True)
class MountRules:
    """The defaults are the lenient choices."""

    name: str
    filesystems: frozenset[str]
    mbr_types: frozenset[int]
    gpt_types: frozenset[str] | None  # None accepts every type

    # Drives, by the kinds of `Drive.kind`.
    drives: frozenset[str] = frozenset({"scsi", "mmc", "virtio", "nvme", "loop"})
    # The highest partition number. For None, the kernel's MMC driver is asked.
    highest_partition: Mapping[str, int | None] = field(default_factory=dict)
    needs_gapless_numbers: frozenset[str] = frozenset()

    # Tables.
    reads_with_sgdisk: bool = False  # the table is taken as it is; else it must make sense
    reads_hybrid_mbr: bool = True
    tries_whole_disk_last: bool = True  # whenever no entry became a volume; else only with no entry
    honours_gpt_attributes: bool = False  # skips hidden and no-automount partitions
    mounts_overlapping: bool = False

    # Filesystems.
    unrecognised: frozenset[str] = frozenset()  # its blkid does not know these
    takes_first_signature: bool = False  # else a volume with several is refused
    fat_rules: frozenset[FatRule] = frozenset()
    mounts_truncated_fat: bool = False
    repairs_first_fat_entry: bool = False
    mounts_protected_fat_with_faults: bool = True
    mounts_protected_exfat: bool = True
    mounts_exfat_after_repair: bool = True

    # Time limits, in seconds. None waits until the disk is pulled.
    check_seconds: float | None = None
    mount_seconds: float | None = None


ANDROID12 = MountRules(
    name="Android 12",
    filesystems=frozenset({"vfat", "exfat"}),
    mbr_types=frozenset({0x06, 0x07, 0x0B, 0x0C, 0x0E}),
    gpt_types=frozenset({GPT_BASIC_DATA}),
    highest_partition={"scsi": 15, "virtio": 15, "loop": 15, "nvme": 127, "mmc": None},
    needs_gapless_numbers=frozenset({"nvme"}),
    reads_with_sgdisk=True,
    reads_hybrid_mbr=False,
    tries_whole_disk_last=False,
    mounts_overlapping=True,
    takes_first_signature=True,
    fat_rules=frozenset(FatRule),
    mounts_truncated_fat=True,
    repairs_first_fat_entry=True,
    mounts_protected_fat_with_faults=False,
    mounts_protected_exfat=False,
    mounts_exfat_after_repair=False,
)

ANDROID15 = replace(
    ANDROID12,
    name="Android 15",
    reads_hybrid_mbr=True,
    tries_whole_disk_last=True,
    mounts_exfat_after_repair=True,
    check_seconds=45,
    mount_seconds=20,
)

ANDROID6 = replace(
    ANDROID12,
    name="Android 6",
    filesystems=frozenset({"vfat"}),
    mbr_types=ANDROID12.mbr_types - {0x07},
    drives=frozenset({"scsi", "mmc"}),
    unrecognised=frozenset({"exfat"}),
    fat_rules=ANDROID12.fat_rules - {FatRule.FAT32_CLUSTERS, FatRule.ONE_SECTOR_COUNT},
)

# It takes the partitions that the kernel announces, and never looks at their types.
ANDROID4 = MountRules(
    name="Android 4.2",
    filesystems=frozenset({"vfat"}),
    mbr_types=frozenset(range(0x100)) - set(EXTENDED),
    gpt_types=None,
    fat_rules=frozenset({FatRule.SIGNATURE, FatRule.FAT32_VERSION}),
    mounts_truncated_fat=True,
    repairs_first_fat_entry=True,
)

VENDOR = MountRules(
    name="This device",
    filesystems=ANDROID12.filesystems | {"ntfs", "ext2", "ext3", "ext4", "f2fs"},
    mbr_types=ANDROID12.mbr_types | {0x01, 0x04, 0x83},
    gpt_types=frozenset({GPT_BASIC_DATA} | _GPT_LINUX_DATA_ROOTS_AND_HOME),
    honours_gpt_attributes=True,
    check_seconds=45,
)
