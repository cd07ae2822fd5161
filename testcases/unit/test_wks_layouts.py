"""Kickstart files. The figures follow from wic's source."""

from pathlib import Path

import pytest

from layouts.boards import plan_of, sectors
from voldlab._errors import InputError
from voldlab._media import resolve
from voldlab._media.sizes import KIB, MIB
from voldlab_images.tools import run_tool

GPT = "\nbootloader --ptable gpt"


@pytest.fixture(autouse=True)
def _in_own_folder(own_cache, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(text):
    Path("a.wks").write_text(text)
    return Path("a.wks")


@pytest.mark.parametrize(
    ("options", "size", "fs_size"),
    [
        ("--size 8 --extra-partition-space 2", 10 * MIB, 8 * MIB),
        ("--fixed-size 8 --extra-partition-space 2", 8 * MIB, 6 * MIB),
        ("--source rootfs --size 20 --extra-partition-space 2", 28 * MIB, 26 * MIB),
        ("--source rootfs --size 1 --extra-space 0", 13 * MIB, 0),
        ("--source bootimg-efi --size 8", 16 * MIB, 0),
        ("--source bootimg_efi --size 20", 20 * MIB, 0),
        ("--source empty --sourceparams size=3M --size 8", 3 * MIB, 0),
        ("--source empty --sourceparams size=3s", 2 * KIB, 0),
        ("--source empty --size 1 --extra-partition-space 2", 3 * MIB, 0),
        ("--fixed 5", 5 * MIB, 0),  # argparse takes any start of an option that is not ambiguous
    ],
)
def test_sizes(options, size, fs_size):
    plan = plan_of(saved(f"part /a {options}"))
    assert (plan.entries[0].size, sum(c.fs_size for c in plan.contents.values())) == (size, fs_size)


@pytest.mark.parametrize(
    ("word", "start"),
    [("0x8301", "8da63339"), ("EF00", "c12a7328"), ("0x83", "0fc63daf"), ("U", "c12a7328")],
)
def test_short_types(word, start):
    assert plan_of(saved(f"part --size 1 --part-type {word}{GPT}")).entries[0].type[:8] == start


def test_hidden_clears_active():
    plan = plan_of(saved(f"part --size 1 --active --hidden\npart --size 1 --active{GPT}"))
    assert [entry.attributes for entry in plan.entries] == [1, 4]


def test_a_short_serial_is_padded_and_a_fat_always_has_a_label():
    plan = plan_of(saved("part --size 1 --fsuuid 0x1A2\npart --source bootimg-efi --size 1"))
    first, second = plan.contents.values()
    assert (first.uuid, first.label, second.label) == ("000001a2", "boot", "ESP")


def test_rawcopy_skips_and_relabels_a_copy():
    run_tool("mkfs.fat", "-C", "-n", "OLD", "fat", "1024")
    payload = b"h" * 4096 + Path("fat").read_bytes()
    Path("a.img").write_bytes(payload)
    line = "part --source rawcopy --sourceparams file=a.img,skip=4096 --align 1024 --label NEW"
    assert sectors(plan_of(saved(line))) == {1: (2048, 2048)}
    found = run_tool("blkid", "-p", "-O", str(MIB), resolve(saved(line)).path)
    assert 'LABEL="NEW"' in found and Path("a.img").read_bytes() == payload
    with pytest.raises(InputError, match=r"as ext4, which a\.img is not"):
        plan_of(saved(f"{line} --fstype ext4"))
