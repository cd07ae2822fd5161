import pytest

from voldlab import Stat

COMMON = {"rw", "nosuid", "nodev", "noexec", "noatime", "dirsync"}
OWNERSHIP = {"uid=1023", "gid=1023", "fmask=0007", "dmask=0007"}


@pytest.mark.parametrize(
    ("fs_type", "extra"), [("vfat", {"utf8", "shortname=mixed"}), ("exfat", set())]
)
def test_options_owners_and_modes(guest, fs_type, extra):
    stick = guest.plug(fs_type)
    volume = stick.wait_mounted()
    raw = guest.mounts()["/mnt/media_rw/usb0"]

    assert COMMON | OWNERSHIP | extra <= raw.options
    assert raw.source == "/dev/block/vold/public:8,1"
    assert (stick.id, volume.id) == ("disk:8,0", "public:8,1")
    assert guest.stat("/mnt/media_rw") == Stat(0, 1077, 0o750)
    assert guest.stat("/mnt/media_rw/usb0") == Stat(1023, 1023, 0o770)
    assert guest.stat("/mnt/media_rw/usb0/README.txt") == Stat(1023, 1023, 0o770)
    assert guest.stat("/dev/block/vold") == Stat(0, 0, 0o755)
    for node in ("disk:8,0", "public:8,1"):
        found = guest.stat(f"/dev/block/vold/{node}")
        assert (found, found.kind) == (Stat(0, 0, 0o660), "b")
    has_lost_dir = guest.run("test -d /mnt/media_rw/usb0/LOST.DIR", check=False).exit_code == 0
    assert has_lost_dir == (fs_type == "vfat")


def test_the_raw_mount_refuses_unprivileged_users(guest):
    readme = guest.plug("vfat").wait_mounted().internal_path + "/README.txt"

    for uid, gids in ((10000, [9997]), (2000, []), (10000, [1077]), (10000, [1023])):
        refused = guest.run(["cat", readme], uid=uid, gids=gids, check=False)
        assert refused.exit_code == 1 and "Permission denied" in refused.stderr
    assert guest.run(["cat", readme], uid=10000, gids=[1077, 1023]).stdout


def test_the_checker_runs_unprivileged(guest):
    spy = b"""#!/bin/sh
    grep -E '^(Uid|Gid|Groups|CapPrm)' /proc/self/status > /tmp/ids
    exec /usr/sbin/fsck.exfat "$@"
    """
    guest.run("mkdir -p /system/bin")
    guest.put(spy, "/system/bin/fsck.exfat")
    guest.run("chmod 755 /system/bin/fsck.exfat")

    guest.plug("exfat").wait_mounted()

    ids = "90000 " * 4
    expected = f"Uid: {ids} Gid: {ids} Groups: CapPrm: 0000000000000000"
    assert guest.get("/tmp/ids").decode().split() == expected.split()
