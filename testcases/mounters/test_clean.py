"""Whatever still refers to a disk that has gone is found, and an eject must end the filesystem."""

import re

import pytest

from mounters.own import edit_script, example_with
from voldlab import CheckFailed, Guest, InputError, Layout, Partition
from voldlab._cli.main import main

mdev = pytest.mark.mounter("mdev")
NO_GRACE = 'mount_roots = ["/media"]\nsettle = "true"'
MOUNTED = 'echo "mounted $device on $folder"'
BLANK = Layout(partitions=[Partition(type="linux", size="4M") for _ in range(4)])


def leftovers(guest):
    with pytest.raises(CheckFailed, match="not clean") as failure:
        guest.assert_clean()
    return str(failure.value)


@pytest.fixture(params=["vold", "mdev"])
def either_guest(request, tmp_path):
    mounter = "vold" if request.param == "vold" else example_with(tmp_path, NO_GRACE)
    with Guest.start(mounter=mounter) as guest:
        yield guest


def test_each_user_of_a_pulled_device_is_named(either_guest):
    guest = either_guest
    stick = guest.plug(BLANK)
    stick.wait_settled()
    guest.run("""set -e
        dmsetup create backup --noudevsync --table '0 8192 linear /dev/sda1 0'
        losetup /dev/loop3 /dev/sda2
        mkswap -q /dev/sda3; mknod /dev/swap b 8 3; swapon /dev/swap""")
    mapper = guest.map_file("/dev/sda4")
    opener = guest.hold_open("/dev/sda")
    if "mdev" in repr(guest):  # vold allows no dm or loop device but its own
        guest.assert_clean()
    stick.yank()

    found = re.sub(r"(?m): its device has gone$", "", leftovers(guest)).split("\n  ")[1:]
    assert sorted(re.sub(r"\d+:\d+ ", "", line) for line in found) == [
        f"descriptor 4 of hold_open (pid {opener.pid}) on /dev/sda",
        "dm device backup on sda1",
        "loop device on /dev/sda2 (deleted)",
        f"memory mapping of map_file (pid {mapper.pid}) on /dev/sda4",
        "swap area on /dev/swap",
    ]
    for process in (mapper, opener):
        process.kill()
        process.wait()
    guest.run("dmsetup remove --noudevsync backup; losetup -d /dev/loop3")
    assert "1 left over:\n  swap area" in leftovers(guest)


def test_a_descriptor_that_no_process_shows_is_found(either_guest):
    guest = either_guest
    stick = guest.plug("vfat")
    stick.wait_mounted()
    park = (
        "import os, signal, socket; a, b = socket.socketpair();"
        "socket.send_fds(a, [b'.'], [fd := os.open('/dev/sda', 0)]); os.close(fd);"
        "os.fork() or signal.pause()"
    )
    guest.run(["python3", "-Sc", park])
    guest.assert_clean()
    stick.yank()
    assert "an open disk of sd_mod" in leftovers(guest)
    guest.run("pkill -n -x python3")
    guest.finish()


def test_a_reader_may_stay_open_but_not_its_last_card(tmp_path):
    with Guest.start(mounter=example_with(tmp_path, NO_GRACE)) as guest:
        card = guest.plug("vfat", "reader")
        card.wait_mounted()
        guest.hold_open("/dev/sda")
        guest.hold_open("/dev/sda1")
        card.yank()
        assert re.search(
            r"1 left over:\n  descriptor .* on /dev/sda1: no plugged", leftovers(guest)
        )


@pytest.mark.parametrize("unmount", ["umount -l", "umount"])
def test_the_closing_checks_end_the_holders_and_look_again(tmp_path, unmount):
    with Guest.start(mounter=example_with(tmp_path, NO_GRACE)) as guest:
        edit_script(guest, "umount -l", unmount)
        stick, bystander = guest.plug("vfat"), guest.shell_in("/tmp")
        holder = guest.hold_open(f"{stick.wait_mounted().path}/song", ignore_signals=True)
        stick.yank()
        guest.assert_clean()
        if unmount == "umount":
            with pytest.raises(CheckFailed, match=r"holders have ended; .*\n  mount /media/sda1"):
                guest.finish()
        else:
            guest.finish()
        assert holder.wait().signal == 9 and bystander.is_running


@mdev
def test_a_filesystem_that_answers_nothing_is_released_and_its_holder_is_known(guest):
    edit_script(guest, "type=ntfs3", "type=ntfs-3g")
    stick = guest.plug("ntfs")
    path = stick.wait_mounted().path
    holder = guest.hold_open(f"{path}/song")
    guest.run(f"pkill -9 -x mount.ntfs-3g; while [ -d {path} ]; do :; done")
    stick.yank()
    guest.finish()
    assert not holder.is_running


def test_a_lazy_eject_counts_only_if_the_filesystem_ends(tmp_path):
    file = example_with(tmp_path, NO_GRACE + '\neject = "umount -l {path}"')
    with Guest.start(mounter=file) as guest:
        stick = guest.plug("vfat")
        stick.eject()
        edit_script(guest, MOUNTED, 'cd "$folder"; setsid sleep 9999 &')
        stick.replug().wait_mounted()
        alive = r"sda1 is still alive after `umount -l /media/sda1`, kept by sleep \(pid"
        with pytest.raises(CheckFailed, match=alive):
            stick.eject()
        # Nothing is left to unmount now, and it is still no eject.
        with pytest.raises(CheckFailed, match="still alive after the eject"):
            stick.eject()
        assert stick.is_plugged


@pytest.mark.mounter("vold")
def test_an_eject_is_refused_while_another_namespace_has_the_filesystem(guest):
    stick = guest.plug("vfat")
    guest.vold.unmount(stick.wait_mounted())
    script = "mount /dev/sda1 /mnt && touch /tmp/mounted && exec sleep infinity"
    process = guest.spawn(["unshare", "-m", "sh", "-c", script])
    guest.run("until [ -e /tmp/mounted ]; do :; done")
    with pytest.raises(CheckFailed, match="kept by the mount on /mnt in the namespace of"):
        stick.eject()
    process.kill()
    process.wait()
    stick.eject()


def test_a_mount_outside_the_roots_is_bad_input(tmp_path, capsys):
    file = str(example_with(tmp_path, 'mount_roots = ["/mnt"]'))
    assert main(["check", "vfat", "--mounter", file]) == 2
    assert "on /media/sda1, outside its mount_roots (/mnt)" in capsys.readouterr().err


@mdev
def test_a_test_may_mount_where_it_likes_but_the_mounter_may_not(guest):
    stick = guest.plug("vfat")
    stick.wait_mounted()
    guest.run("mkdir /tmp/mine; mount --bind /media/sda1 /tmp/mine")
    guest.assert_clean()
    guest.run("umount /tmp/mine")
    stick.eject()

    edit_script(guest, MOUNTED, 'mkdir -p /srv/share; mount --bind "$folder" /srv/share')
    with pytest.raises(InputError, match=r'on /srv/share, outside .* Add "/srv" to mount_roots'):
        stick.replug().wait_mounted()
    guest.run("umount /srv/share")
