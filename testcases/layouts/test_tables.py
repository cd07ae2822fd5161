"""Which partitions become volumes, and what the rest are told."""

import os

import pytest
from hypothesis import HealthCheck, Phase, given, settings

from layouts.media import MIB, fat, gpt, image_of, mbr, outcomes, patch, write_mbr
from layouts.random_layouts import layouts
from voldlab import Layout, Partition

TWENTY = gpt(*(fat() if n == 17 else Partition(size="1M", type="msr") for n in range(1, 21)))
HIDDEN = gpt(fat(), fat(attributes=["hidden"]), fat(attributes=["no-automount"]))


def assert_outcomes(disk, expected):
    """`expected` is {number: (outcome, words of the reason)}."""
    found = outcomes(disk)
    assert {n: outcome for n, (outcome, _) in found.items()} == {
        n: outcome for n, (outcome, _) in expected.items()
    }, found
    for number, (_, words) in expected.items():
        assert words in found[number][1]


@settings(
    max_examples=12,
    derandomize=True,
    deadline=None,
    database=None,
    phases=[Phase.generate],
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(layouts())
def test_the_kernel_sees_a_random_layout_as_described(guest, drawn):
    layout, described = drawn
    disk = guest.plug(layout, "virtio")
    disk.wait_settled()
    folder = f"/sys/dev/block/{disk.id.partition(':')[2].replace(',', ':')}"
    listing = guest.run(
        f"cd {folder}; for p in vd*; do read n < $p/partition; read s < $p/start; "
        "read z < $p/size; echo $n $s $z; done"
    ).stdout
    rows = (map(int, line.split()) for line in listing.splitlines())
    seen = {number: (start * 512, size * 512) for number, start, size in rows}
    extended = [number for number, why in disk.skipped.items() if "extended" in why]
    assert len(extended) == (layout.table == "mbr" and 5 in described)
    assert {n: place for n, place in seen.items() if n not in extended} == {
        n: (start, size) for n, (start, size, _, _) in described.items()
    }
    disk.yank()


def test_boot_partitions_are_skipped_and_never_written(guest):
    expected = [
        ("macos", {1: ("skipped", "EFI system partition"), 2: ("mounted", "")}),
        ("ventoy", {1: ("mounted", ""), 2: ("skipped", "EFI system partition")}),
        (HIDDEN, {1: ("mounted", ""), 2: ("skipped", "hidden"), 3: ("skipped", "no-automount")}),
    ]
    for disk, wanted in [(guest.plug(medium), wanted) for medium, wanted in expected]:
        assert_outcomes(disk, wanted)
        guest.run(f"echo x > {disk.volumes[0].path}/x; sync")
        folder = f"/sys/dev/block/{disk.id.partition(':')[2].replace(',', ':')}"
        for number in disk.skipped:
            sectors_written = guest.run(f"cat {folder}/sd?{number}/stat").stdout.split()[6]
            assert sectors_written == "0"


def test_partition_17_of_20_mounts(guest):
    volume = guest.plug(TWENTY).wait_mounted()
    assert (volume.partition, volume.path) == (17, "/storage/usb0")


@pytest.mark.vold(profile="android12")
def test_stock_android_has_its_limits(guest):
    twenty, hidden = guest.plug(TWENTY), guest.plug(HIDDEN)
    old = guest.plug(mbr(fat(type="fat12"), fat(type="linux"), Partition(fs="ntfs", size="4M")))
    assert outcomes(twenty)[17] == ("skipped", "its number is above the limit of 15")
    assert_outcomes(hidden, dict.fromkeys((1, 2, 3), ("mounted", "")))
    assert_outcomes(
        old, {1: ("skipped", "0x01"), 2: ("skipped", "0x83"), 3: ("unmountable", "unsupported")}
    )
    assert guest.plug(TWENTY, "nvme").wait_mounted().partition == 17


def test_the_content_decides_the_filesystem(guest):
    disk = guest.plug(mbr(fat(type="linux"), fat(type="ntfs"), fat(logical=True), Partition()))
    assert_outcomes(
        disk,
        {
            **dict.fromkeys((1, 2, 5), ("mounted", "")),
            3: ("unmountable", "no filesystem"),
            4: ("skipped", "extended"),
        },
    )


def test_a_table_beats_a_leftover_signature(guest, tmp_path):
    new = image_of(Layout(table="none", partitions=[fat(label="NEW")]), tmp_path / "new.img")
    disks = {}
    for leftover in ("vfat", "exfat", "ntfs", "ext4"):
        old = Layout(table="none", size="16M", partitions=[Partition(fs=leftover, label="OLD")])
        image = image_of(old, tmp_path / f"{leftover}.img")
        patch(image, 8 * MIB, new.read_bytes())
        write_mbr(image, (0x0C, 8 * MIB, 4 * MIB))
        disks[leftover] = guest.plug(image, "virtio")
    found = {fs: [(v.partition, v.label) for v in d.wait_settled()] for fs, d in disks.items()}
    assert found == {fs: [(1, "NEW")] for fs in disks}


def test_no_range_is_mounted_twice(guest, tmp_path):
    twins = image_of(mbr(fat(), size="16M"), tmp_path / "twins.img")
    write_mbr(twins, (0x0C, MIB // 2, 8 * MIB), (0x0C, MIB, 4 * MIB), (0x0C, MIB, 4 * MIB))
    itself = image_of(Layout(table="none", partitions=[fat()]), tmp_path / "itself.img")
    write_mbr(itself, (0x0C, 0, 4 * MIB))
    hybrid = image_of(mbr(fat(), size="8M"), tmp_path / "hybrid.iso")
    patch(hybrid, 32768, b"\x01CD001\x01".ljust(128, b"\0") + b"\x00\x08\x08\x00")
    write_mbr(hybrid, (0x17, 0, 8 * MIB), (0xEF, MIB, 4 * MIB))
    twins, itself, hybrid = map(guest.plug, (twins, itself, hybrid))
    overlap = ("skipped", "overlaps partition 2")
    assert_outcomes(twins, {1: overlap, 2: ("mounted", ""), 3: overlap})
    assert [volume.state for volume in itself.wait_settled()] == ["mounted"]
    assert_outcomes(hybrid, {1: ("skipped", "unsupported iso9660"), 2: ("skipped", "EFI")})


def test_broken_tables_say_what_is_wrong(guest, tmp_path):
    cut_gpt = image_of(gpt(fat(), size="16M"), tmp_path / "gpt.img")
    cut_mbr = image_of(mbr(fat(), fat(), fat()), tmp_path / "mbr.img")
    for image in (cut_gpt, cut_mbr):
        os.truncate(image, 7 * MIB)
    plug = guest.plug
    cases = [
        (plug(gpt(fat(), damage="backup-gpt")), {1: ("mounted", "")}),
        (plug(gpt(fat(), damage="primary-gpt")), {1: ("skipped", "primary GPT is damaged")}),
        (plug(gpt(fat(), damage="both-gpts")), {0: ("skipped", "GPT is damaged")}),
        (plug(gpt(fat(), sector_size=512), sector_size=4096), {0: ("skipped", "sector size")}),
        (plug(cut_gpt), {0: ("skipped", "truncated")}),
        (
            plug(cut_mbr),
            {1: ("mounted", ""), 2: ("unmountable", "truncated"), 3: ("skipped", "truncated")},
        ),
    ]
    for disk, expected in cases:
        assert_outcomes(disk, expected)


@pytest.mark.parametrize(
    "profile", [pytest.param(p, marks=pytest.mark.vold(profile=p)) for p in ("vendor", "android12")]
)
def test_clones_get_distinct_paths(guest, profile):
    clone = mbr(fat(uuid="C10E-C10E", files={"a": "same"}))
    first, second = guest.plug(clone, "virtio"), guest.plug(clone, "virtio")
    one, other = first.wait_mounted(), second.wait_mounted()
    assert one.path != other.path and one.fs_uuid == other.fs_uuid == "C10E-C10E"
    first.yank()
    guest.assert_clean()
    assert other.states == ["unmounted", "checking", "mounted"]
    assert guest.run(f"cat {other.path}/a").stdout == "same"
