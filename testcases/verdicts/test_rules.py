"""One disk for each of Android's rules, under each stock profile that the rule tells apart."""

import struct

import pytest

from layouts.media import MIB, fat, gpt, mbr, outcomes
from verdicts import disks
from verdicts.disks import FAT16, FAT32, FIRST, cut, exfat, of, patched, whole
from voldlab import Partition

MOUNTED, READ_ONLY = ("mounted", ""), ("mounted_ro", "")
PROTECTED = {"read_only": True}


def skipped(words):
    return "skipped", words


def refused(words):
    return "unmountable", words


# name: (recipe, {profiles: {partition: (outcome, words of the reason)}}, how it is plugged)
RULES = {
    "no 55 AA in the first sector": (
        of(whole(Partition(fs="ext4", size="8M"))),
        {"12 15": {0: skipped("does not end in 55 AA")}},
    ),
    "types": (
        of(mbr(fat(type="linux"), exfat(), fat(logical=True))),
        {
            "6": {1: skipped("type 0x0c"), 2: skipped("FAT32"), 3: skipped("extended"), 5: MOUNTED},
        },
    ),
    "hybrid MBR": (disks.hybrid_mbr, {"6 12": {0: skipped("hybrid MBR")}, "15 4": {1: MOUNTED}}),
    "stray 0xee": (
        disks.stray_gpt_entry,
        {
            "vendor": {1: skipped("entry 2 has type 0xee"), 2: skipped("0xee")},
            "12": {0: skipped("entry 2 of type 0xee")},
            "15": {1: refused("entry 2 has type 0xee"), 2: skipped("0xee")},
        },
    ),
    "primary GPT damaged": (
        of(gpt(fat(), damage="primary-gpt")),
        {"12": {1: refused("does not read the backup")}},
    ),
    "GPT cut short": (cut(gpt(fat(), size="16M"), 7 * MIB), {"15": {1: refused("truncated")}}),
    "empty first EBR": (
        disks.empty_first_ebr,
        {
            "vendor": {1: skipped("extended"), 5: MOUNTED},
            "12": {1: skipped("extended"), 5: skipped("kernel"), 6: refused("empty link")},
        },
    ),
    "overlap": (disks.overlapping, {"12": {1: MOUNTED, 2: MOUNTED}}),
    "whole disk": (of(whole(fat())), {"12": {0: MOUNTED}}),
    "boot messages": (
        disks.boot_messages,
        {"6 12": {0: skipped("bytes 446 to 509")}, "15 4": {0: MOUNTED}},
    ),
    "exFAT on the whole disk": (
        of(whole(exfat())),
        {"6": {0: skipped("does not know exfat")}, "12-stock": {0: refused("no exFAT tools")}},
    ),
    "virtio": (of(mbr(fat())), {"6": {0: skipped("does not scan virtio")}}, {"bus": "virtio"}),
    "SD slot": (of(mbr(fat())), {"6 12": {1: MOUNTED}}, {"bus": "sd"}),
    "NVMe": (
        of(gpt(fat(), fat(number=3))),
        {"6": {0: skipped("does not scan nvme")}, "15": {1: MOUNTED, 3: refused("no partition 2")}},
        {"bus": "nvme"},
    ),
    "two signatures": (
        disks.two_signatures,
        {"vendor": {1: refused("several")}, "15": {1: MOUNTED}},
    ),
    "small FAT32": (
        disks.small_fat32,
        {"12 15": {1: refused("fewer than 65,526 clusters")}, "6": {1: MOUNTED}},
    ),
    "no 55 AA in the boot sector": (
        disks.no_signature,
        {"4 6 12 15": {1: refused("without the signature 55 AA")}, "vendor": {1: MOUNTED}},
    ),
    "both sector counts": (
        patched(mbr(fat()), FIRST + 32, struct.pack("<I", 8192)),
        {"12": {1: refused("both the 16-bit and the 32-bit")}, "6": {1: MOUNTED}},
    ),
    "FAT32 version": (
        patched(mbr(fat(**FAT32)), FIRST + 42, b"\1"),
        {"4 12": {1: refused("version other than 0")}},
    ),
    "no FSInfo": (
        patched(mbr(fat(**FAT32)), FIRST + 48, b"\0\0"),
        {"12": {1: refused("FSInfo sector is given as 0")}},
    ),
    "short FAT": (
        patched(mbr(fat(**FAT16)), FIRST + 22, b"\2\0"),
        {"12": {1: refused("FAT too short")}},
    ),
    "wrong first FAT entry": (disks.wrong_first_fat_entry, {"12": {1: MOUNTED}}),
    "FAT cut short": (cut(mbr(fat(**FAT16)), 5 * MIB), {"12": {1: MOUNTED}}),
    "a folder cut off": (disks.cut_before_a_folder, {"12": {1: refused("truncated")}}),
    "exFAT repair": (
        disks.exfat_with_a_bad_checksum,
        {"12": {1: refused("takes a repair of exFAT for a failed check")}, "15": {1: MOUNTED}},
    ),
    "protected FAT": (of(mbr(fat(dirty=True))), {"12": {1: READ_ONLY}}, PROTECTED),
    "protected FAT with a fault": (
        disks.lost_cluster,
        {"15": {1: refused("needs repair")}, "vendor": {1: ("mounted_ro", "Reclaimed")}},
        PROTECTED,
    ),
    "protected dirty FAT": (disks.dirty_in_the_fat, {"6": {1: refused("needs repair")}}, PROTECTED),
    "protected exFAT": (of(mbr(exfat())), {"12 15": {1: refused("write-protected")}}, PROTECTED),
    "any GPT type": (of(gpt(fat(type="swap"))), {"4": {1: MOUNTED}}),
}
SETTINGS = {
    "vendor": {},
    **{version: {"profile": f"android{version}"} for version in ("4", "6", "12", "15")},
    "12-stock": {"profile": "android12", "properties": {"ro.vold.exfat": False}},
}


@pytest.mark.parametrize(
    "version", [pytest.param(v, marks=pytest.mark.vold(**keys)) for v, keys in SETTINGS.items()]
)
def test_each_rule(guest, version, tmp_path):
    wanted, found = {}, {}
    for name, (recipe, by_versions, *how) in RULES.items():
        for expected in (e for versions, e in by_versions.items() if version in versions.split()):
            disk = guest.plug(recipe(tmp_path / f"{len(wanted)}.img"), **dict(*how))
            wanted[name], found[name] = expected, outcomes(disk)
            for number, (outcome, reason) in found[name].items():
                _, words = expected.get(number, (None, reason))
                found[name][number] = outcome, words if words in reason else reason
            disk.yank()
    assert wanted
    assert {name: each for name, each in found.items() if each != wanted[name]} == {}
