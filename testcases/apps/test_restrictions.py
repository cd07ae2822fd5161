"""What keeps the storage manager from mounting: user restrictions, and users without storage."""

import errno

import pytest

from adoptable.cards import refused, volume_named
from voldlab import CheckFailed


def test_a_restriction_keeps_disks_unmounted_until_it_is_lifted(guest):
    assert "no_physical_media" in refused(guest.vold.set_restriction, "no_media").message
    guest.vold.set_restriction("no_usb_file_transfer")
    stick, card = guest.plug("vfat"), guest.plug("vfat", "virtio")
    with pytest.raises(CheckFailed, match="no_usb_file_transfer"):
        stick.wait_mounted()
    mounted = card.wait_mounted()

    guest.vold.set_restriction("no_physical_media")
    guest.vold.set_restriction("no_usb_file_transfer", False)
    assert mounted.is_mounted
    guest.service("storage_manager").kill()
    guest.vold.settle()
    volumes = [*stick.wait_settled(), *card.wait_settled()]
    assert [volume.states for volume in volumes] == [["unmounted"]] * 2
    assert refused(guest.vold.mount, volumes[0]).errno == errno.EPERM
    assert "restricted by policy" in guest.run(["sm", "mount", volumes[1].id], check=False).stderr
    assert volume_named(guest, "emulated;0").is_mounted

    guest.vold.set_restriction("no_physical_media", False)
    guest.vold.mount(volumes[0])
    assert (volumes[0].state, volumes[0].reason) == ("mounted", None)


def test_a_user_without_external_storage_gets_none(guest):
    guest.vold.add_user(10, external_storage=False)
    guest.vold.start_user(10)
    volume = volume_named(guest, "emulated;10")
    assert volume.states == ["unmounted"] and "does not support external storage" in volume.reason
    assert "/mnt/user/10/emulated" not in guest.mounts()
    assert "exists" in refused(guest.vold.add_user, 0, external_storage=False).message

    guest.vold.remove_user(10)
    guest.vold.start_user(10)
    assert "/mnt/user/10/emulated" in guest.mounts()
