import pytest


@pytest.mark.parametrize(("bus", "name"), [("usb", "usb0"), ("virtio", "sdcard0")])
@pytest.mark.parametrize("fs_type", ["vfat", "exfat"])
def test_plug_read_and_pull_while_open(guest, fs_type, bus, name):
    stick = guest.plug(fs_type, bus=bus)
    volume = stick.wait_mounted()
    assert (volume.fs_type, volume.label) == (fs_type, fs_type.upper())
    assert (volume.path, volume.internal_path) == (f"/storage/{name}", f"/mnt/media_rw/{name}")
    assert guest.mounts()[volume.internal_path].fs_type == fs_type
    assert guest.get(f"{volume.path}/README.txt")

    guest.hold_open(f"{volume.path}/log")
    stick.yank()
    guest.assert_clean()
    assert volume.states[-1] == "bad_removal"
    assert volume.internal_path not in guest.mounts()
