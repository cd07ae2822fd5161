"""A FAT gets the options that its build gives to mkfs.fat, and so has the same geometry."""

from pathlib import Path

import pytest

from voldlab import Layout, Partition
from voldlab._errors import InputError
from voldlab._media import prepare, resolve
from voldlab._media.sizes import MIB
from voldlab_images.tools import run_tool

WKS = 'part --fixed-size 40M --extra-partition-space 8 --align 1024 --mkfs-extraopts "%s"'
GENIMAGE = """image f { vfat { extraargs = "%s" } size = 32M }
image d { hdimage {} partition p { partition-type = 0xc offset = 1M size = 40M image = f } }"""
TOML = '[[partition]]\nfs = "vfat"\nsize = "40M"\nfs_size = "32M"\nmkfs_options = "%s"'


@pytest.fixture(autouse=True)
def _in_own_folder(own_cache, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def boot_sector(text):
    Path("given").write_text(text)
    with resolve(Path("given")).path.open("rb") as disk:
        disk.seek(MIB)
        return disk.read(512)


@pytest.mark.parametrize("form", [WKS, GENIMAGE, TOML], ids=["wks", "genimage", "toml"])
@pytest.mark.parametrize("options", ["-F 32", "-F12 -s 64 -v", "-S 4096", "-a -R 5 -f 1 -r 64"])
def test_the_geometry_is_that_of_mkfs_fat(form, options):
    run_tool("mkfs.fat", *options.split(), "-h", "0", "-C", "real", str(32 * 1024))
    ours, real = boot_sector(form % options), Path("real").read_bytes()
    assert (ours[11:28], ours[32:36]) == (real[11:28], real[32:36])


def test_a_label_and_a_serial_among_the_options():
    assert boot_sector(GENIMAGE % "-n DATA -i 1a2b")[39:54] == b"\x2b\x1a\0\0DATA       "


def test_systemd_makes_fat32_of_a_small_partition():
    assert boot_sector("[Partition]\nType=esp\nFormat=vfat\n")[82:87] == b"FAT32"


def test_dirty_finds_the_flag_of_the_width_that_was_made():
    assert boot_sector(TOML % "-F 32" + "\ndirty = true")[0x41] == 1


@pytest.mark.parametrize(
    ("fs", "options", "words"),
    [
        ("vfat", "-F 33", "mkfs.fat refuses -F 33"),
        ("vfat", "-F 12 -s 1", "too many clusters"),
        ("vfat", "-l /etc/passwd", "option -l not recognized"),
        ("vfat", "other.img", "belongs to no option"),
        ("vfat", "-n A", 'Use "label"'),
        ("ext4", "-d /etc", "option -d not recognized"),
        ("ntfs", "-Q", "only for vfat"),
    ],
)
def test_bad_options(fs, options, words):
    with pytest.raises(InputError, match=words):
        prepare(Layout(partitions=[Partition(fs=fs, size="32M", mkfs_options=options)])).build()
