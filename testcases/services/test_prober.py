"""libblkid parses media outside vold, without privileges."""

WITH_LIBBLKID = "grep -l libblkid /proc/[0-9]*/maps | cut -d/ -f3"


def probers(guest):
    return guest.run(WITH_LIBBLKID, check=False).stdout.split()


def test_libblkid_runs_under_a_uid_of_its_own_and_outlives_a_crash(guest):
    assert guest.plug("vfat").wait_mounted().label == "VFAT"
    keeper, server = sorted(probers(guest), key=int)
    for pid in (keeper, server):
        status = guest.get(f"/proc/{pid}/status").decode()
        assert "Uid:" + "\t99000" * 4 in status and "CapPrm:\t" + "0" * 16 in status
        assert "/dev/block" not in guest.run(f"ls -l /proc/{pid}/fd").stdout

    guest.run(f"kill -SEGV {server}")

    assert guest.plug("vfat").wait_mounted().label == "VFAT"


def test_it_ends_with_its_vold(guest):
    guest.plug("vfat").wait_mounted()
    old = probers(guest)
    guest.service("vold").kill()
    guest.vold.settle()
    assert len(old) == 2
    guest.run(["sh", "-c", "for p; do while [ -e /proc/$p ]; do :; done; done", "sh", *old])
    assert len(probers(guest)) == 2
