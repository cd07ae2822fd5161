"""Adding, starting, switching, stopping and removing users."""

from pathlib import Path

import pytest

from event_codes import codes_of
from voldlab import ServiceError, Stat


def test_the_life_of_a_user(guest):
    before = guest.mounts()
    for user in (1, 10):
        guest.vold.add_user(user)
        guest.vold.start_user(user)
    guest.vold.start_user(10)
    assert codes_of(guest, "emulated;10") == "V+ S0 S1 Vi Vp cb S2"
    assert len({guest.service(f"fuse:{user}").pid for user in (0, 1, 10)} - {None}) == 3

    one, ten = (guest.app("com.notes", user) for user in (1, 10))
    private = "/sdcard/Android/data/com.notes/log"
    leaving, staying = one.hold_open(private), ten.hold_open(private)
    guest.vold.stop_user(1)
    assert codes_of(guest, "emulated;1").endswith("S2 S5 S0 S7 V-")
    assert (leaving.is_running, staying.is_running) == (False, True)
    guest.assert_clean()
    guest.vold.start_user(1)
    guest.assert_access([(one, private, "write", 0)])

    for user in (1, 10):
        guest.vold.remove_user(user)
    assert guest.mounts() == before
    assert guest.run("echo /mnt/user/* /mnt/pass_through/* /data/media/*").stdout.split() == [
        *("/mnt/user/0", "/mnt/pass_through/0", "/data/media/0")
    ]
    with pytest.raises(ServiceError, match="Failed to find user 10"):
        guest.app("com.notes", 10)
    with pytest.raises(ServiceError, match="Neither user 0"):
        guest.vold.remove_user(0)
    guest.vold.start_user(10)
    guest.assert_access([(guest.app("com.notes", 10), private, "read", "ENOENT")])


def test_each_user_gets_the_standard_folders_once(guest):
    standard = ["Alarms", "Android", "Audiobooks", "DCIM", "Documents", "Download", "Movies"]
    standard += ["Music", "Notifications", "Pictures", "Podcasts", "Recordings", "Ringtones"]
    guest.vold.start_user(10)
    for user in (0, 10):
        app = guest.app("com.notes", user)
        assert app.run("echo x > /sdcard/Download/a.txt; ls /sdcard/").stdout.split() == standard
    assert guest.stat("/sdcard/Music") == Stat(0, 1023, 0o775)

    guest.run("rmdir /data/media/10/Music")
    guest.vold.stop_user(10)
    guest.vold.start_user(10)
    assert "Music" not in guest.run("ls /data/media/10").stdout
    guest.vold.remove_user(10)
    guest.vold.start_user(10)
    assert guest.run("ls /data/media/10").stdout.split() == standard


def test_a_holder_whose_first_thread_has_exited_is_found(guest):
    volume = guest.plug("vfat").wait_mounted()
    guest.vold.start_user(10)
    app = guest.app("com.notes", 10)
    guest.put(Path(__file__).parent / "programs/headless_holder.py", "/tmp/holder.py")
    guest.run("chmod 644 /tmp/holder.py")
    private = "/sdcard/Android/data/com.notes"
    holders = [
        app.spawn(["python3", "-S", "/tmp/holder.py", "open", f"{private}/opened"]),
        app.spawn(["python3", "-S", "/tmp/holder.py", "map", f"{private}/mapped"]),
        guest.spawn(["python3", "-S", "/tmp/holder.py", "map", f"{volume.internal_path}/mapped"]),
    ]
    for holder in holders:
        guest.run(f"until grep -q zombie /proc/{holder.pid}/status; do sleep 0.05; done")
    assert [holder.is_running for holder in holders] == [True, True, True]

    guest.vold.stop_user(10)
    assert [holder.is_running for holder in holders] == [False, False, True]
    guest.vold.unmount(volume)
    assert not holders[2].is_running


def test_the_keyguard_holds_a_disk_and_a_switch_moves_it(guest):
    guest.vold.set_keyguard(True)
    stick = guest.plug("vfat")
    guest.vold.wait_log("handleBlockEvent with action 1")
    guest.run("until [ -e /sys/block/sda/sda1 ]; do :; done")
    guest.vold.settle()
    assert stick.volumes == []
    guest.vold.set_keyguard(False)
    volume = stick.wait_mounted()

    guest.vold.add_user(10)
    guest.vold.switch_user(10)
    assert (volume.user, volume.state) == (0, "mounted")
    guest.vold.start_user(10)
    assert (volume.user, volume.states[-4:]) == (
        10,
        ["ejecting", "unmounted", "checking", "mounted"],
    )
    guest.assert_mount_tree(
        """
        /mnt/pass_through/10/usb0  bind:/mnt/media_rw/usb0
        /mnt/user/10/usb0          fuse
        """,
        scope=["/mnt/user/*/usb0", "/mnt/pass_through/*/usb0", "/storage/usb0"],
    )
    guest.vold.switch_user(0)
    assert guest.get("/storage/usb0/README.txt")


def test_the_log_has_androids_lines_for_an_unlock_and_its_mounts(guest):
    guest.vold.add_user(10)
    guest.vold.lock_user(10)
    since = len(guest.vold.log)
    guest.vold.unlock_user(10)
    guest.vold.lock_user(10)
    expected = [
        "vold: fscrypt_unlock_user_key 10 serial=10",
        "vold: Installed ce key for user 10",
        "StorageManagerService: onUnlockUser 10",
        "vold: onUserStarted: 10",
        "vold: Mounting emulated fuse volume",
        "vold: Bind mounting /data/media to /mnt/pass_through/10/emulated",
        "vold: Unmounting fuse path /mnt/user/10/emulated",
        "vold: Unmounting pass_through_path /mnt/pass_through/10/emulated",
        "vold: fscrypt_lock_user_key 10",
    ]
    assert [line for line in guest.vold.log[since:] if line in expected] == expected
