"""Finding the processes that hold a volume, and only those."""

import signal

import pytest

from removal.helpers import NEVER_MS, read, signals_sent
from voldlab import ServiceError

LAZILY = "Detaching it lazily"
WAIT = "echo > /tmp/ready; read line <> /tmp/never"


def detached_lazily(guest):
    return [line for line in guest.vold.log if LAZILY in line]


def sit(guest, script):
    """Run a shell script that ends in a wait, and return once it has got that far."""
    guest.run("rm -f /tmp/ready /tmp/never; mkfifo /tmp/ready /tmp/never")
    process = guest.spawn(script)
    guest.run("read line < /tmp/ready")
    return process


@pytest.mark.parametrize("remove", ["eject", "yank"])
def test_every_kind_of_holder_is_named_and_ended(guest, remove):
    guest.vold.setprop("vold.kill_grace_ms", NEVER_MS)  # nothing waits once they have gone
    stick = guest.plug("vfat")
    volume = stick.wait_mounted()
    app = guest.app("com.example.files", permissions=["MANAGE_EXTERNAL_STORAGE"])
    raw = volume.internal_path
    holders = {
        guest.hold_open(f"{volume.path}/log"): "/storage/usb0/log open",
        guest.hold_open("/mnt/user/0/usb0/a"): "/mnt/user/0/usb0/a open",
        guest.hold_open("/mnt/pass_through/0/usb0/b"): "/mnt/pass_through/0/usb0/b open",
        guest.hold_open(f"{raw}/c"): f"{raw}/c open",
        app.hold_open(f"{volume.path}/d"): "/storage/usb0/d open",
        guest.start_reader(f"{volume.path}/README.txt"): "/storage/usb0/README.txt open",
        guest.map_file(f"{volume.path}/DCIM/photo.jpg"): "/DCIM/photo.jpg mapped",
        guest.map_file(f"{raw}/Music/song.mp3"): f"{raw}/Music/song.mp3 mapped",
        guest.shell_in(f"{volume.path}/Music"): "its working directory in /storage/usb0/Music",
    }
    services = {name: guest.service(name).pid for name in ("vold", "storage_manager", "fuse:0")}

    getattr(stick, remove)()
    guest.assert_clean()

    reported = {holder.pid: holder for holder in guest.vold.holders}
    assert reported.keys() == {process.pid for process in holders}
    for process, how in holders.items():
        assert reported[process.pid].how.endswith(how)
        assert reported[process.pid].volume_id == volume.id
        assert signals_sent(guest, process) == ["SIGINT"]
        assert not process.is_running
    assert {name: guest.service(name).pid for name in services} == services
    assert not detached_lazily(guest)


def test_a_program_or_a_root_on_the_volume_holds_it(guest):
    stick = guest.plug("ext4")
    raw = stick.wait_mounted().internal_path
    guest.run(f"cp /bin/sh {raw}/program; mount -o remount,bind,exec {raw}")
    program = sit(guest, [f"{raw}/program", "-c", WAIT])
    jailed = sit(
        guest,
        [
            *("python3", "-IS", "-c"),
            "import os, sys; ready = open('/tmp/ready', 'w'); os.chroot(sys.argv[1]);"
            "print(file=ready, flush=True); os.read(os.pipe()[0], 1)",
            raw,
        ],
    )
    stick.eject()
    assert {holder.pid: holder.how for holder in guest.vold.holders} == {
        program.pid: f"its program at {raw}/program",
        jailed.pid: f"its root in {raw}",
    }


def test_signals_escalate_only_as_far_as_each_holder_needs(guest):
    guest.vold.setprop("vold.kill_grace_ms", 300)
    stick = guest.plug("exfat")
    path = stick.wait_mounted().path
    deaf = guest.hold_open(f"{path}/log", ignore_signals=True)
    stick.eject()
    assert signals_sent(guest, deaf) == ["SIGINT", "SIGTERM", "SIGKILL"]
    assert deaf.wait().signal == signal.SIGKILL

    guest.vold.setprop("vold.kill_grace_ms", NEVER_MS)
    stick.replug().wait_mounted()
    # On SIGINT it hands the directory to a child, which only a new search can find.
    parent = sit(guest, f"cd {path}; trap 'sleep 999 & exit' INT; {WAIT}")
    stick.eject()
    assert signals_sent(guest, parent) == ["SIGINT"]
    heir = guest.vold.holders[-1]
    assert heir.pid != parent.pid and heir.signal == signal.SIGTERM
    assert not detached_lazily(guest)


def test_a_holder_that_is_slow_to_die_is_waited_for(guest):
    guest.vold.setprop("vold.kill_grace_ms", 300)
    stick = guest.plug("vfat")
    volume = stick.wait_mounted()
    # Closing a deleted file frees its clusters, for which the FAT must be read again.
    big = f"{volume.internal_path}/big"
    holder = sit(guest, f"truncate -s 4M {big}; exec 3< {big}; rm {big}; {WAIT}")
    guest.run("sync; echo 1 > /proc/sys/vm/drop_caches")
    stick.throttle(512)
    guest.run("dd if=/dev/sda of=/dev/null bs=32K count=1 iflag=direct")  # uses up its allowance
    unmount = guest.spawn(["sm", "unmount", volume.id])

    guest.vold.wait_log(f"Sending SIGKILL to {holder.pid}")
    assert holder.is_running and volume.state == "ejecting"
    stick.heal()

    assert unmount.wait().exit_code == 0
    assert volume.state == "unmounted" and not detached_lazily(guest)


def test_a_volume_whose_name_starts_the_same_keeps_its_holders(guest):
    first, tenth = guest.plug("vfat", port=1), guest.plug("exfat", port=10)
    one, ten = first.wait_mounted(), tenth.wait_mounted()
    assert (one.path, ten.path) == ("/storage/usb1", "/storage/usb10")
    bystanders = [guest.hold_open(f"{ten.path}/log"), guest.shell_in(ten.internal_path)]
    by_another_route = guest.hold_open("/mnt/user/0/usb1/log")

    first.eject()

    assert [process.is_running for process in bystanders] == [True, True]
    assert [holder.pid for holder in guest.vold.holders] == [by_another_route.pid]
    assert ten.state == "mounted" and not detached_lazily(guest)


def test_stopping_user_1_spares_user_10(guest):
    holders = {}
    for user in (1, 10):
        guest.vold.start_user(user)
        holders[user] = guest.hold_open(f"/mnt/user/{user}/emulated/{user}/log")
    on_the_same_filesystem = guest.hold_open("/data/local/tmp/log")

    guest.vold.stop_user(1)

    assert [holder.pid for holder in guest.vold.holders] == [holders[1].pid]
    assert holders[10].is_running and on_the_same_filesystem.is_running


def test_unmounting_under_a_reader_leaves_no_bind_alive(guest):
    stick = guest.plug("exfat")
    volume = stick.wait_mounted()
    before = read(guest, f"{volume.path}/README.txt")
    reader = guest.start_reader(f"{volume.path}/DCIM/photo.jpg")

    guest.vold.unmount(volume)

    assert [mount.path for mount in guest.mounts() if "usb0" in mount.path] == []
    guest.assert_clean()
    assert not reader.is_running and not detached_lazily(guest)
    stick.yank()
    again = stick.replug().wait_mounted()
    assert again.repairs is None
    assert read(guest, f"{again.path}/README.txt") == before


def test_a_yank_while_an_unmount_waits_for_a_shell(guest):
    guest.vold.setprop("vold.kill_grace_ms", NEVER_MS)
    stick = guest.plug("vfat")
    volume = stick.wait_mounted()
    shell = guest.shell_in(volume.path, ignore_signals=True)
    unmount = guest.spawn(["sm", "unmount", volume.id])
    guest.vold.wait_log(f"Sending SIGINT to {shell.pid} (sh), which has its working directory in")

    stick.yank()
    guest.vold.wait_log("handleBlockEvent with action 2")
    assert volume.state == "ejecting"
    shell.kill()

    guest.assert_clean()
    outcome = unmount.wait()
    assert outcome.exit_code == 1 and "the disk was pulled" in outcome.stderr
    assert volume.states[-4:] == ["mounted", "ejecting", "unmounted", "bad_removal"]


def test_a_copy_of_the_mount_in_a_private_namespace_does_not_block_an_eject(guest):
    stick = guest.plug("vfat")
    volume = stick.wait_mounted()
    bystander = sit(guest, ["unshare", "--mount", "--propagation=private", "sh", "-c", WAIT])
    inside = sit(guest, ["unshare", "--mount", "sh", "-c", f"cd {volume.internal_path}; {WAIT}"])

    stick.eject()

    guest.assert_clean()
    assert [holder.pid for holder in guest.vold.holders] == [inside.pid]
    assert bystander.is_running
    assert stick.replug().wait_mounted().repairs is None


def test_mounts_inside_and_on_top_of_a_volume_go_with_it(guest):
    volume = guest.plug("vfat").wait_mounted()
    guest.run(["mount", "-t", "tmpfs", "inside", f"{volume.internal_path}/DCIM"])
    guest.vold.unmount(volume)
    assert volume.state == "unmounted"
    assert detached_lazily(guest)
    guest.assert_clean()

    guest.vold.mount(volume)
    guest.run(["mount", "-t", "tmpfs", "on-top", volume.internal_path])
    guest.vold.unmount(volume)
    assert volume.state == "unmounted"
    guest.assert_clean()


@pytest.mark.parametrize(
    "profile",
    [pytest.param(name, marks=pytest.mark.vold(profile=name)) for name in ("vendor", "android4")],
)
def test_a_mount_inside_the_copy_in_storage_goes_with_the_volume(guest, profile):
    stick = guest.plug("vfat")
    mount_inside = ["mount", "-t", "tmpfs", "inside", f"{stick.wait_mounted().path}/DCIM"]
    guest.run(mount_inside)
    stick.eject()
    guest.assert_clean()

    stick.replug().wait_mounted()
    guest.run(mount_inside)
    guest.service("vold").kill()
    stick.yank()
    guest.vold.settle()
    guest.assert_clean()


@pytest.mark.parametrize(
    "profile",
    [pytest.param(name, marks=pytest.mark.vold(profile=name)) for name in ("vendor", "android4")],
)
def test_files_in_the_bare_mount_point_go_with_it(guest, profile):
    stick = guest.plug("vfat")
    path = stick.wait_mounted().path
    stick.yank()
    guest.assert_clean()

    for kills_vold in (False, True):
        guest.run(f"mkdir -p {path}/folder && touch {path}/folder/stray")
        volume = stick.replug().wait_mounted()
        if kills_vold:
            guest.service("vold").kill()
        stick.yank()
        guest.vold.settle()
        guest.assert_clean()
        assert "unmountable" not in volume.states
    guest.vold.wait_log("while nothing was mounted there")


def test_a_filesystem_below_the_bare_mount_point_is_not_emptied(guest):
    hidden = "/mnt/media_rw/usb0/hidden"
    guest.run(f"mkdir -p {hidden} && mount -t tmpfs theirs {hidden} && echo kept > {hidden}/file")
    volume = guest.plug("vfat").wait_mounted()

    with pytest.raises(ServiceError, match="not empty"):
        guest.vold.unmount(volume)

    assert guest.get(f"{hidden}/file") == b"kept\n"
    guest.run(f"umount {hidden} && rm -r /mnt/media_rw/usb0")


def test_an_unmount_that_leaves_the_filesystem_alive_says_so(guest):
    stick = guest.plug("vfat")
    volume = stick.wait_mounted()
    guest.run(f"mkdir /tmp/mine; mount --bind {volume.internal_path} /tmp/mine")

    with pytest.raises(ServiceError, match="still in use"):
        stick.eject()

    assert stick.is_plugged
    assert volume.state == "unmountable" and "unmount failed" in volume.reason
    with pytest.raises(ServiceError, match="still in use"):  # a check now would corrupt it
        guest.vold.mount(volume)
    guest.run("umount /tmp/mine")
    guest.vold.mount(volume)
    assert volume.state == "mounted"


def test_a_holder_deeper_than_any_path_can_name_is_found(guest):
    stick = guest.plug("ext4")
    root, name = stick.wait_mounted().internal_path, "d" * 250
    descend = f"for n in $(seq 17); do mkdir {name}; cd -P {name}; done 2>/dev/null"
    holder = sit(guest, f"cd {root}; {descend}; {WAIT}")
    stick.yank()
    guest.assert_clean()

    assert holder.wait().signal == signal.SIGINT
    assert guest.vold.holders[0].how == "its working directory in a path too long to show"
