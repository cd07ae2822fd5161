"""A board's fstab against its own disk's layout."""

import dataclasses

import pytest

from layouts.boards import plan_of, read_board, written_table
from layouts.corpus import CORPUS, needs_corpus
from layouts.media import fat, gpt
from voldlab import Partition
from voldlab._check.by_name import by_name_findings, named_mounts
from voldlab._media import Medium, resolve


@pytest.fixture
def compare(own_cache, tmp_path):
    def compare(medium, *lines):
        rows = (line.split() for line in lines)
        text = "".join(f"/dev/block/by-name/{n} /{n} {fs} ro {flags}\n" for n, fs, flags in rows)
        (tmp_path / "fstab").write_text("#/dev/block/by-name/old /old ext4 ro wait\n" + text)
        return by_name_findings(named_mounts(tmp_path / "fstab"), medium)

    return compare


def table_only(layout_file, image):
    """The comparison reads only the table of a board's layout that has no payloads."""
    plan = plan_of(layout_file)
    written_table(plan, image)
    stated = read_board(layout_file).stated_filesystems
    return Medium("board", image, plan.size, 512, stated_filesystems=stated)


def test_each_kind_of_mismatch(compare):
    names = ("boot_a", "boot_b", "vendor_a", "odm_a", "odm_b", "data")
    disk = resolve(gpt(*(Partition(name=name, size="60M") for name in names), fat(name="cache")))
    found = compare(
        disk,
        "boot emmc slotselect",
        "vendor ext4 wait,slotselect",
        "odm ext4 wait",
        "misc emmc defaults",
        "cache ext4 wait",
        "data f2fs reservedsize=128M",
    )
    assert [(finding.code, finding.partition) for finding in found] == [
        ("fstab-twin", 3),
        ("fstab-missing", None),
        ("fstab-missing", None),
        ("fstab-filesystem", 7),
        ("fstab-size", 6),
    ]
    assert "add slotselect" in found[1].fix
    assert found[3].message == "Line 6 of the fstab mounts cache as ext4, but it holds vfat."
    assert compare(disk, "cache ext4 wait", "cache vfat wait") == []


def test_a_stick_is_not_taken_for_the_boards_disk(compare):
    stick = resolve(gpt(fat(name="Basic data partition")))
    assert compare(stick, "system ext4 wait") == []
    board = dataclasses.replace(stick, stated_filesystems={})
    assert [finding.code for finding in compare(board, "system ext4 wait")] == ["fstab-missing"]


def test_a_stated_filesystem_counts_though_voldlab_cannot_make_it(compare, tmp_path):
    wks = "bootloader --ptable gpt\npart --part-name system --source rootfs --fstype erofs"
    (tmp_path / "a.wks").write_text(wks)
    (finding,) = compare(table_only(tmp_path / "a.wks", tmp_path / "disk"), "system ext4 wait")
    assert "but it holds erofs" in finding.message


@needs_corpus
def test_a_real_pair_agrees_until_one_of_them_is_changed(tmp_path):
    mounts = named_mounts(CORPUS / "board-fstabs/fstab.rk30board")
    real = CORPUS / "layouts/rockchip/rk3326/parameter.txt"
    assert len(mounts) == 6
    assert by_name_findings(mounts, table_only(real, tmp_path / "disk")) == []
    text = real.read_text().replace("(oem)", "(odm)").replace("-@", "0x8000@").replace(":grow", "")
    (tmp_path / "changed").write_text(text)
    found = by_name_findings(mounts, table_only(tmp_path / "changed", tmp_path / "disk"))
    assert [finding.code for finding in found] == ["fstab-missing", "fstab-size"]
