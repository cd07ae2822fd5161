"""vold is root, and follows no link that an app or a medium has put in its way."""

import contextlib
import errno

import pytest

from adoptable.cards import adopt, refused
from voldlab import Layout, ServiceError, Stat

# Here WRITE_MEDIA_STORAGE opens /data/media itself.
plain_android6 = pytest.mark.vold(
    profile="android6",
    fstab="/dev/block/voldlab/userdata /data ext4 noatime,nosuid,nodev wait\n"
    "/devices/*/usb* auto auto defaults voldmanaged=usb:auto,encryptable=userdata\n",
)


def test_an_obb_is_found_through_the_systems_links_and_no_others(guest):
    guest.vold.start_user(10)
    game, other = guest.app("com.game", 10), guest.app("com.other")
    stick = guest.plug("ext4").wait_mounted()
    theirs, own = "/data/media/10/Android/obb/com.game", "/sdcard/Android/obb/com.other"
    guest.run(
        f"""set -e; mkfs.vfat -C /tmp/image 256; chmod 644 /tmp/image; ln -s image /tmp/roots
        ln -s {theirs} {stick.internal_path}/folder
        ln -s {theirs}/main.obb {stick.internal_path}/file.obb"""
    )
    game.run("cp /tmp/image /sdcard/Android/obb/com.game/main.obb")
    other.run(
        f"""set -e; cp /tmp/image {own}/main.obb; ln -s {theirs}/main.obb {own}/file.obb
        ln -s {theirs} {own}/folder; ln -s {theirs} /tmp/apps"""
    )

    lower = own.replace("/sdcard", "/data/media/0")
    links = [
        f"{folder}/{name}"
        for folder in (own, lower, stick.path, stick.internal_path)
        for name in ("file.obb", "folder/main.obb")
    ]
    for link in (*links, "/tmp/apps/main.obb"):
        for password in (None, "the salt is read first"):
            error = refused(guest.vold.mount_obb, link, password, other.uid)
            assert (error.errno, "symbolic link" in error.message) == (errno.ELOOP, True), link
    for path in (f"{own}/main.obb", "/mnt/sdcard/Android/obb/com.other/main.obb", "/tmp/roots"):
        assert guest.vold.mount_obb(path, owner_gid=other.uid).is_mounted
        guest.vold.unmount_obb(path)


@plain_android6
def test_an_app_with_the_raw_media_folder_cannot_aim_a_lock_elsewhere(guest):
    guest.vold.add_user(10)
    guest.vold.setprop("persist.sys.emulate_fbe", True)
    app = guest.app("com.media", permissions=["WRITE_MEDIA_STORAGE"])
    app.run("ln -s /data/system /data/media/10")

    assert refused(guest.vold.lock_user, 10).errno == errno.ELOOP
    assert refused(guest.vold.start_user, 10).errno == errno.ELOOP

    assert guest.stat("/data/system") == Stat(1000, 1000, 0o775)


@plain_android6
def test_a_move_does_not_copy_what_a_link_was_swapped_in_for(guest):
    _, volume = adopt(guest, medium=Layout(table="none", size="64MiB"))
    app = guest.app("com.media", permissions=["WRITE_MEDIA_STORAGE"])
    guest.run("printf roots > /data/misc/vold/note")
    app.run("cd /data/media/0; head -c 4M /dev/zero > a; printf decoy > z")

    pause = guest.pause_at("move_copy").during(guest.vold.move_storage, volume)
    app.run("ln -sf /data/misc/vold/note /data/media/0/z")
    with contextlib.suppress(ServiceError):
        pause.resume()

    assert guest.run(["grep", "-rl", "roots", f"{volume.path}/media"], check=False).stdout == ""
    assert guest.run("stat -c %s /sdcard/a").stdout == f"{4 << 20}\n"
