import hashlib

import pytest

from voldlab import CheckFailed, Layout, Partition


@pytest.mark.parametrize(("fs_type", "bus"), [("vfat", "usb"), ("exfat", "virtio")])
def test_data_survives_eject_and_replug(guest, fs_type, bus):
    content = hashlib.sha256(b"seed").digest() * 4096
    stick = guest.plug(fs_type, bus=bus)
    guest.put(content, f"{stick.wait_mounted().path}/kept.bin")
    stick.eject()

    volume = stick.replug().wait_mounted()
    assert guest.get(f"{volume.path}/kept.bin") == content
    assert volume.repairs is None

    # The stock medium itself was not written to.
    fresh = guest.plug(fs_type).wait_mounted()
    with pytest.raises(FileNotFoundError):
        guest.stat(f"{fresh.path}/kept.bin")


def test_several_disks_at_once(guest):
    disks = [guest.plug("vfat"), guest.plug("exfat"), guest.plug("exfat", bus="virtio")]
    volumes = [disk.wait_mounted() for disk in disks]
    assert [v.path for v in volumes] == ["/storage/usb0", "/storage/usb1", "/storage/sdcard0"]

    disks[0].yank()
    guest.assert_clean()
    assert [volume.state for volume in volumes] == ["bad_removal", "mounted", "mounted"]
    guest.run("echo still here > /storage/usb1/note && cp /storage/usb1/note /storage/sdcard0/")


def test_mbr_gpt_and_whole_disk_volumes(guest):
    two = [Partition(fs="vfat", size="8MiB", label="ONE"), Partition(fs="vfat", label="TWO")]
    mbr = guest.plug(Layout(table="mbr", size="20MiB", partitions=two), port=0)
    gpt = guest.plug(Layout(table="gpt", size="20MiB", partitions=two), port=1)
    whole = guest.plug(Layout(table="none", size="20MiB", partitions=two[1:]), port=2)

    def found(disk):
        return [(volume.partition, volume.label, volume.path) for volume in disk.wait_settled()]

    assert found(mbr) == [(1, "ONE", "/storage/usb0"), (2, "TWO", "/storage/usb0-2")]
    assert found(gpt) == [(1, "ONE", "/storage/usb1"), (2, "TWO", "/storage/usb1-2")]
    assert found(whole) == [(0, "TWO", "/storage/usb2")]
    assert whole.volumes[0].id == whole.id.replace("disk", "public")


def test_blank_disk(guest):
    stick = guest.plug(Layout(table="none"))
    assert stick.wait_settled() == []
    assert [event.code for event in stick.events] == ["D+", "Dm", "Ds"]
    with pytest.raises(CheckFailed, match="no filesystem"):
        stick.wait_mounted()


def test_unmountable_volumes_say_why(guest):
    partitions = [
        Partition(fs="none", type="0x0c", size="8MiB"),
        Partition(fs="vfat", size="8MiB", damage="metadata"),
        Partition(fs="exfat", size="8MiB", damage="metadata"),
    ]
    stick = guest.plug(Layout(table="mbr", size="32MiB", partitions=partitions))
    blank, fat, exfat = stick.wait_settled()

    assert {blank.state, fat.state, exfat.state} == {"unmountable"}
    assert "no filesystem" in blank.reason
    assert "check failed" in fat.reason and "fsck.fat" in fat.reason
    assert "check failed" in exfat.reason and "fsck.exfat" in exfat.reason
    assert guest.run("ls /mnt/media_rw").stdout == ""
    with pytest.raises(CheckFailed, match="check failed"):
        stick.wait_mounted()
