"""The buses beyond USB mass storage and virtio; large disks and large sectors."""

import pytest

from layouts.media import fat, gpt, mbr
from voldlab import InputError, Partition

DRIVERS = {"uas": "uas", "reader": "usb-storage", "sd": "mmcblk", "nvme": "nvme"}
PATHS = {"uas": "usb0", "reader": "usb0", "sd": "sdcard0", "nvme": "nvme0"}


def sysfs(disk):
    return f"/sys/dev/block/{disk.id.partition(':')[2].replace(',', ':')}"


@pytest.mark.parametrize("bus", DRIVERS)
def test_plug_eject_replug_yank(guest, bus):
    disk = guest.plug(mbr(fat()), bus)
    volume = disk.wait_mounted()
    assert volume.path == f"/storage/{PATHS[bus]}"
    drivers = f'cd -P {sysfs(disk)}; while cd .. && [ "$PWD" != / ]; do readlink driver; done; :'
    assert f"/{DRIVERS[bus]}\n" in guest.run(drivers).stdout
    guest.run(f"echo kept > {volume.path}/note")
    disk.eject()
    guest.assert_clean()
    assert volume.state == "removed"

    volume = disk.replug().wait_mounted()
    assert guest.run(f"cat {volume.path}/note").stdout == "kept\n"
    guest.hold_open(f"{volume.path}/log")
    disk.yank()
    guest.assert_clean()
    assert volume.state == "bad_removal"


def test_cards_come_and_go_in_a_reader_that_stays(guest):
    first = guest.plug(mbr(fat(label="FIRST")), "reader")
    assert first.wait_mounted().label == "FIRST"
    first.yank()
    guest.assert_clean()
    assert "/mnt/media_rw/usb0" not in guest.mounts()

    second = guest.plug(gpt(fat(label="SECOND"), fat(label="MORE")), "reader")
    assert [volume.label for volume in second.wait_settled()] == ["SECOND", "MORE"]
    second.yank()
    assert first.replug().wait_mounted().label == "FIRST"
    codes = [event.code for event in guest.vold.events if event.subject == first.id]
    assert (codes.count("D+"), codes.count("D-")) == (1, 0)

    first.yank()
    assert guest.plug(mbr(fat(label="STICK")), port=0).wait_mounted().path == "/storage/usb0"


def test_a_write_protected_card(guest):
    card = guest.plug(mbr(fat()), "reader")
    card.wait_mounted()
    card.eject()
    assert card.replug(read_only=True).wait_mounted().state == "mounted_ro"


def test_partitions_beyond_2_tib_and_4096_byte_sectors(guest):
    far = gpt(fat(start="2560GiB", files={"a": "far"}), size="3TiB")
    parts = (
        Partition(fs=fs, size="8M", files={"a": fs}) for fs in ("vfat", "exfat", "ntfs", "ext4")
    )
    wide = mbr(*parts, sector_size=4096)
    disks = [guest.plug(far, "usb"), guest.plug(far, "nvme"), guest.plug(wide, "uas")]
    paths = [f"{volume.path}/a" for disk in disks for volume in disk.wait_settled()]
    assert guest.run(["cat", *paths]).stdout == "farfarvfatexfatntfsext4"


def test_every_bus_presents_4096_byte_sectors(guest):
    buses = ("usb", "uas", "reader", "virtio", "nvme")
    disks = [guest.plug(mbr(fat()), bus, sector_size=4096) for bus in buses]
    assert [disk.wait_mounted().state for disk in disks] == ["mounted"] * len(buses)
    sizes = guest.run(["cat", *(f"{sysfs(disk)}/queue/logical_block_size" for disk in disks)])
    assert sizes.stdout.split() == ["4096"] * len(buses)


def test_device_numbers_come_from_the_kernel(guest):
    """NVMe partitions, and SCSI ones above 15, do not follow their disk's minor number."""
    layout = gpt(fat(number=3, label="THREE"), fat(number=17, label="SEVENTEEN"))
    for disk in [guest.plug(layout, "nvme"), guest.plug(layout, "usb")]:
        volumes = disk.wait_settled()
        assert [(v.partition, v.label) for v in volumes] == [(3, "THREE"), (17, "SEVENTEEN")]
        numbers = guest.run(f"cat {sysfs(disk)}/*[!1]3/dev {sysfs(disk)}/*17/dev").stdout.split()
        assert [v.id for v in volumes] == [f"public:{n.replace(':', ',')}" for n in numbers]


def test_a_cd_drive_is_scanned_and_named_unsupported(guest):
    qemu = guest._lab.machine.qemu
    qemu.execute("device_add", {"driver": "usb-bot", "id": "cd", "bus": "xhci0.0", "port": "1"})
    qemu.execute("device_add", {"driver": "scsi-cd", "bus": "cd.0"})
    qemu.execute("qom-set", {"path": "cd", "property": "attached", "value": True})
    scan = guest._lab.timeline.wait_for(
        lambda: next((e for e in guest.vold.events if e.code == "Ds"), None), "the scan"
    )
    assert "not supported" in scan.fields["skipped"][0]["reason"]
    qemu.execute("device_del", {"id": "cd"})
    guest._lab.machine.agent.call("devices.await_gone", pattern="/sys/block/sr0")


def test_what_a_bus_cannot_do_is_refused(guest):
    for bus, keys in [("sd", {"sector_size": 4096}), ("sd", {"read_only": True})]:
        with pytest.raises(InputError, match="SD card"):
            guest.plug(mbr(fat()), bus, **keys)
