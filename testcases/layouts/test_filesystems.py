"""Each filesystem as a public volume: healthy, dirty, damaged and write-protected."""

from layouts.media import fat, gpt, mbr, outcomes
from voldlab import Partition

SIZES = {"vfat": "4M", "exfat": "4M", "ntfs": "4M", "ext2": "4M", "ext4": "8M", "f2fs": "64M"}
LABELS = {
    "vfat": "Õ 'é\"/.. $x",
    "exfat": 'a "b"/中文',
    "ntfs": "Том; $(reboot) ../x",
    "ext2": "-rf 'x' \\",
    "ext4": "a b/Имя",
    "f2fs": "音乐 `id`",
}


def one_of_each(**keys):
    return gpt(
        *(
            Partition(fs=fs, size=size, label=LABELS[fs], files={"Папка/a.txt": fs}, **keys)
            for fs, size in SIZES.items()
        )
    )


def test_labels_come_back_exactly_and_apps_can_use_the_files(guest):
    volumes = guest.plug(one_of_each(), "virtio").wait_settled()
    assert [(v.fs_type, v.state, v.label, v.repairs) for v in volumes] == [
        (fs, "mounted", label, None) for fs, label in LABELS.items()
    ]
    assert [v.path for v in volumes] == [
        f"/storage/sdcard0{suffix}" for suffix in ("", "-2", "-3", "-4", "-5", "-6")
    ]
    mounts = [guest.mounts()[volume.internal_path] for volume in volumes]
    assert [mount.fs_type for mount in mounts] == ["vfat", "exfat", "ntfs3", "ext4", "ext4", "f2fs"]
    assert all({"nosuid", "nodev", "noexec"} <= mount.options for mount in mounts)

    app = guest.app("com.example.files", permissions=["MANAGE_EXTERNAL_STORAGE"])
    script = (
        'for p; do echo " more" >> $p/Папка/a.txt; echo new > $p/b; cat $p/Папка/a.txt $p/b; done'
    )
    output = app.run(["sh", "-ec", script, "sh", *(volume.path for volume in volumes)]).stdout
    assert output == "".join(f"{fs} more\nnew\n" for fs in SIZES)
    for volume in volumes[3:]:
        root, file = (guest.stat(volume.internal_path + path) for path in ("", "/Папка/a.txt"))
        assert (root.uid, root.gid, root.mode) == (0, 0, 0o755)
        assert (file.uid, file.gid, file.mode) == (0, 0, 0o644)


def test_write_protected(guest):
    volumes = guest.plug(one_of_each(), "virtio", read_only=True).wait_settled()
    assert [(v.fs_type, v.state) for v in volumes] == [(fs, "mounted_ro") for fs in SIZES]


def test_dirty_volumes_are_repaired_but_ntfs_is_never_forced(guest):
    disk = guest.plug(one_of_each(dirty=True), "virtio")
    for first_time in (True, False):
        volumes = {volume.fs_type: volume for volume in disk.wait_settled()}
        assert {fs: volume.label for fs, volume in volumes.items()} == LABELS
        ntfs = volumes.pop("ntfs")
        assert ntfs.state == "mounted_ro" and "dirty" in ntfs.reason
        assert "force" not in guest.mounts()[ntfs.internal_path].options
        assert {fs: (v.state, bool(v.repairs)) for fs, v in volumes.items()} == dict.fromkeys(
            volumes, ("mounted", first_time)
        )
        if first_time:
            disk.eject()
            disk.replug()


def test_damaged_volumes_are_refused_in_the_checkers_words(guest):
    found = outcomes(guest.plug(one_of_each(damage="metadata"), "virtio"))
    words = ["only 1 or 2 FATs", "bitmap", "chkdsk", "is corrupt", "is corrupt", "valid checkpoint"]
    for (outcome, reason), word in zip(found.values(), words, strict=True):
        assert outcome == "unmountable"
        assert reason.startswith("check failed") and word in reason


def test_ntfs_that_windows_hibernated_on_is_read_only(guest):
    asleep = Partition(fs="ntfs", size="4M", files={"hiberfil.sys": b"hibr".ljust(4096, b"\0")})
    volume = guest.plug(mbr(asleep), "virtio").wait_mounted()
    assert volume.state == "mounted_ro" and "hibernated" in volume.reason


def test_a_fat32_label_survives_a_repair(guest):
    disk = guest.plug(mbr(fat(fs="fat32", size="40M", label="ÉTÉ", dirty=True)))
    assert disk.wait_mounted().repairs
    disk.eject()
    volume = disk.replug().wait_mounted()
    assert (volume.label, volume.repairs) == ("ÉTÉ", None)


def test_a_stick_cannot_ask_for_a_kernel_panic(guest):
    disk = guest.plug(mbr(Partition(fs="ext4", size="8M")), "virtio")
    node = f"/dev/block/vold/{disk.wait_mounted().id}"
    guest.vold.unmount(disk.volumes[0])
    guest.run(["tune2fs", "-e", "panic", node])
    disk.eject()
    volume = disk.replug().wait_mounted()
    options = guest.run("cat /proc/fs/ext4/vd?1/options").stdout.split()
    assert volume.state == "mounted" and "errors=remount-ro" in options
