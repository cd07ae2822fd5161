"""A FAT repair renames nothing that is sound, and shows apps nothing that was private."""

import pytest

from layouts.media import fat, image_of, mbr, patch
from verdicts.disks import FAT16, lose_clusters

SOUND = {
    b"A       TXT": "予定表".encode("cp932").ljust(8) + b"TXT",  # its last byte is a backslash
    b"B       TXT": "ポ".encode("cp932").ljust(8) + b"TXT",  # and here a bar
    b"C       TXT": "ソ".encode("cp932").ljust(8) + b"TXT",  # which is all that differs
    b"D          ": "許功".encode("cp950").ljust(11),
}
FILES = {"A.TXT": "a", "B.TXT": "b", "C.TXT": "c", "D/IN.TXT": "d", "E.TXT": "e"}


def with_names(path, names):
    data = image_of(mbr(fat(**FAT16, files=FILES)), path).read_bytes()
    for old, new in names.items():
        patch(path, data.index(old), new)
    return path


def as_mounted(name):
    return b".".join(filter(None, (name[:8].rstrip(), name[8:].rstrip()))).decode("cp437")


def test_names_in_two_byte_code_pages_outlast_a_repair_of_others(guest, tmp_path):
    image = lose_clusters(with_names(tmp_path / "a.img", SOUND | {b"E       TXT": b"E\\"}))
    volume = guest.plug(image).wait_mounted()
    assert volume.repairs.count("Bad short file name") == 1 and "Reclaimed" in volume.repairs
    names = guest.run(["ls", volume.internal_path]).stdout.splitlines()
    assert set(names) == {
        *map(as_mounted, SOUND.values()),
        "FSCK0000.000",
        "FSCK0000.REC",
        "LOST.DIR",
    }


@pytest.mark.vold(profile="android12")
def test_stock_android_finds_no_fault_in_such_names(guest, tmp_path):
    volume = guest.plug(with_names(tmp_path / "a.img", SOUND), read_only=True).wait_mounted()
    assert (volume.state, volume.reason) == ("mounted_ro", None)


@pytest.mark.parametrize(
    "bus",
    [
        pytest.param("usb", id="vendor"),
        pytest.param("sd", id="android6", marks=pytest.mark.vold(profile="android6")),
    ],
)
def test_salvaged_clusters_are_kept_but_no_app_reads_them(guest, bus):
    disk = guest.plug(mbr(fat(**FAT16, files={"FSCK.TXT": "public"})), bus)
    home = f"{disk.wait_mounted().internal_path}/Android/data/com.bank"
    guest.run(f"mkdir -p {home}; echo PIN-1234 > {home}/scratch")
    guest.hold_open(f"{home}/scratch")
    guest.run(f"rm {home}/scratch; sync")
    disk.yank()

    volume = disk.replug().wait_mounted()

    assert b"PIN-1234" in guest.get(f"{volume.internal_path}/FSCK0000.REC")
    reader = guest.app("com.reader", permissions=["READ_EXTERNAL_STORAGE"], legacy=True)
    spellings = ("FSCK0000.REC", "fsck0000.rec", "FSCK0000.REC.")
    guest.assert_access(
        [(reader, f"{volume.path}/{name}", "read", "ENOENT") for name in spellings]
        + [(reader, f"{volume.path}/FSCK.TXT", "read", 0)]
    )
    assert ".REC" not in reader.run(["ls", volume.path]).stdout
