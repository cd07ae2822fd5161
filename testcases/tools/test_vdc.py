import pytest

from voldlab import CommandFailed


def vdc(guest, words):
    result = guest.run(["vdc", *words.split()])
    assert (result.stdout, result.stderr) == ("", "")


def test_volume_verbs(guest):
    stick = guest.plug("vfat")
    first = stick.wait_mounted()
    vdc(guest, "--wait volume reset")
    guest.vold.settle()
    assert first.state == "removed"
    assert stick.wait_mounted() is not first

    vdc(guest, "volume abort_fuse")
    with pytest.raises(CommandFailed, match="not connected"):
        guest.run("ls /storage/usb0")

    vdc(guest, "volume shutdown")
    guest.vold.settle()
    assert guest.vold.volumes == []
    assert "/mnt/media_rw/usb0" not in guest.mounts()


def test_the_boot_verbs_can_be_repeated_without_harm(guest):
    guest.put(b"kept", "/sdcard/note")
    vdc(guest, "cryptfs enablefilecrypto")
    vdc(guest, "cryptfs installkey")
    vdc(guest, "cryptfs installkey /data")
    vdc(guest, "cryptfs init_user0")
    assert guest.get("/sdcard/note") == b"kept"
    assert guest.vold.unlocked_users == [0]


def test_init_formats_data_through_it_and_later_mounts_it(guest):
    guest.run("setprop persist.greeting hello; setprop greeting hello")
    guest.reboot()  # the first boot ran encryptFstab; this one runs mountFstab
    assert guest.vold.log.count("vold: Mounted /dev/block/mapper/userdata on /data") == 2
    assert guest.run("getprop persist.greeting; getprop greeting").stdout == "hello\n\n"


def test_exit_statuses(guest):
    userdata = "/dev/block/voldlab/userdata /data"
    guest.put(b"kept", "/data/local/tmp/note")
    for words, status, complaint in (
        ("", 5, "usage: vdc"),
        ("volume", 5, "usage: vdc"),
        ("cryptfs mountFstab /dev/null", 5, "<blkDevice> <mountPoint>"),
        ("volume explode", 22, "unknown command"),
        ("cryptfs installkey /cache", 22, "usage: vdc cryptfs installkey"),
        ("volume reset now", 22, "usage: vdc volume reset"),
        ("monitor", 22, "android4"),
        ("checkpoint commitChanges", 22, "needs Android itself"),
        (f"cryptfs encryptFstab {userdata} perhaps ext4", 22, "true or false"),
        ("cryptfs mountFstab /dev/null /nowhere", 25, "/nowhere"),
        (f"cryptfs encryptFstab {userdata} true ext4", 25, "encryptFstab failed"),
    ):
        result = guest.run(["vdc", *words.split()], check=False)
        assert (result.exit_code, result.stdout) == (status, ""), words
        assert complaint in result.stderr
    assert guest.get("/data/local/tmp/note") == b"kept"
