"""Ways round the policy that must stay shut: caches, spellings, renames and symlinks."""

from filesystems import mount_each

READ, MANAGE = "READ_EXTERNAL_STORAGE", "MANAGE_EXTERNAL_STORAGE"


def test_caches_spellings_and_renames(guest):
    guest.plug("vfat").wait_mounted()
    owner, reader = guest.app("com.example.owner"), guest.app("com.reader", permissions=[READ])
    manager = guest.app("com.manager", permissions=[MANAGE])
    usb, home = "/storage/usb0", "/storage/usb0/Android/data/com.example.owner"
    owner.run(
        f"""mkdir -p {home}/files {usb}/Download/album && cd {usb}/Download
        echo secret > {home}/files/key.jpg; echo secret > album/diary.jpg-not
        : > album/mine.png"""
    )
    diary = f"{usb}/Download/album/diary.jpg-not"
    owner.hold_open(f"{home}/files/key.jpg")
    owner.hold_open(diary)
    guest.run("test -e /mnt/media_rw/usb0/Download/album/DIARY~1.JPG")
    guest.assert_access(
        [
            # The kernel has each of these in its caches from the row before.
            (owner, f"{home}/files/key.jpg", "read", 0),
            (manager, f"{home}/files/key.jpg", "read", "ENOENT"),
            (owner, f"{home}/files", "stat", 0),
            (manager, f"{home}/files", "stat", "ENOENT"),
            (owner, diary, "read", 0),
            (reader, diary, "read", "EACCES"),
            (reader, diary, "truncate", "EACCES"),
            (reader, diary, "touch", "EACCES"),
            # What FAT takes for the same name.
            (manager, f"{usb}/Android./data./com.example.owner/files", "list", "ENOENT"),
            (manager, f"{usb}/Android/data/COMEXA~1.OWN/files", "list", "ENOENT"),
            (reader, f"{usb}/Download/album/DIARY~1.JPG", "read", "EACCES"),
            (owner, f"{usb}/DOWNLOAD/Album/Diary.JPG-not", "write", 0),
            # Renames.
            (reader, (diary, f"{usb}/Download/loot.jpg"), "rename", "EPERM"),
            (reader, (f"{usb}/Download/album", f"{usb}/Download/loot"), "rename", "EPERM"),
            (reader, f"{usb}/Download/fake", "create", 0),
            (reader, (f"{usb}/Download/fake", diary), "rename", "EPERM"),
            (reader, (f"{usb}/Download/fake", f"{usb}/fake"), "rename", "EPERM"),
            (reader, (f"{usb}/DCIM", f"{usb}/Download/DCIM"), "rename", "EPERM"),
            (manager, (f"{usb}/Android", f"{usb}/Loot"), "rename", "EPERM"),
            (manager, (f"{usb}/Android/data", f"{usb}/Loot"), "rename", "EPERM"),
            (owner, (f"{usb}/Download/album", f"{usb}/DCIM/album"), "rename", "EPERM"),
            # A cached directory becomes private by moving, and ownership moves with files.
            (manager, f"{usb}/Download/album", "stat", 0),
            (owner, (f"{usb}/Download/album", f"{home}/album"), "rename", 0),
            (manager, f"{home}/album", "stat", "ENOENT"),
            (owner, (f"{home}/files", f"{usb}/DCIM/files"), "rename", 0),
            (owner, f"{usb}/DCIM/files/key.jpg", "write", 0),
            (reader, f"{usb}/DCIM/files/key.jpg", "write", "EACCES"),
        ]
    )
    listings = [
        app.run(f"cd {usb}; echo Download/* DCIM/* *.txt").stdout for app in (owner, reader)
    ]
    assert listings == [
        "Download/* DCIM/files *.txt\n",
        "Download/fake DCIM/files DCIM/photo.jpg *.txt\n",
    ]


def test_nobody_can_shake_off_the_android_binds(guest):
    before = guest.mounts()
    stranger = guest.run(
        "ls /storage/emulated/0/Android/data; ls /sdcard/", uid=1010001, gids=[9997], check=False
    )
    assert stranger.stderr.count("Permission denied") == 2
    owner, manager = guest.app("com.owner"), guest.app("com.manager", permissions=[MANAGE])
    key = "data/com.owner/key"
    guest.assert_access(
        [
            (owner, f"/sdcard/Android/{key}", "create", 0),
            (manager, f"/sdcard/Andro\u200bid/{key}", "read", "EACCES"),
            (manager, f"/sdcard/ANDROID/{key}", "read", "EACCES"),
            (manager, ("/sdcard/Android", "/sdcard/Loot"), "rename", "EPERM"),
        ]
    )
    guest.run("echo 2 > /proc/sys/vm/drop_caches; ls /sdcard/Android/data")
    assert guest.mounts() == before


def test_a_linux_stick_is_usable_but_leads_nowhere(guest):
    guest.plug("ext4").wait_mounted()
    guest.run(
        """cd /mnt/media_rw/usb0; mkdir -m 700 Download; cd Download; echo secret > /data/secret
        ln -s /data/secret link.jpg; ln -s /data out; mkfifo pipe.jpg; mknod disk.jpg b 254 0
        printf lower > a.jpg; printf upper > A.JPG; : > Mixed.jpg; chmod 600 a.jpg
        chown 1234:1234 . a.jpg"""
    )
    app, folder = guest.app("com.manager", permissions=[MANAGE]), "/storage/usb0/Download"
    guest.assert_access(
        [
            (app, f"{folder}/link.jpg", "read", "ENOENT"),
            (app, f"{folder}/out/secret", "read", "ENOENT"),
            (app, f"{folder}/pipe.jpg", "read", "ENOENT"),
            (app, f"{folder}/disk.jpg", "read", "ENOENT"),
            (app, f"{folder}/mIXED.JPG", "write", 0),
            (app, f"{folder}/MIXED.jpg", "create", "EEXIST"),
            *(
                (app, (f"{folder}/a.jpg", f"{folder}/{hidden}"), "rename", "EPERM")
                for hidden in ("link.jpg", "out", "pipe.jpg", "disk.jpg")
            ),
        ]
    )
    shown = app.run(
        f"cd {folder}; cat a.jpg A.JPG; echo '' *; chown 0 a.jpg; echo x > link.jpg", False
    )
    assert shown.stdout == "lowerupper A.JPG Mixed.jpg a.jpg\n"
    assert "link.jpg: Operation not permitted" in shown.stderr
    assert guest.get("/data/secret") == b"secret\n"
    kept = guest.stat("/mnt/media_rw/usb0/Download/a.jpg")
    assert (kept.uid, kept.mode) == (1234, 0o600)

    # A directory that the kernel still has cached is swapped for a symlink.
    swap = "mkdir d; cd d; rmdir $0/d; ln -s /data $0/d; cat secret"
    swapped = guest.run(
        ["sh", "-c", f"cd {folder}; {swap}", "/mnt/media_rw/usb0/Download"], check=False
    )
    assert (swapped.stdout, swapped.exit_code) == ("", 1)


def test_a_filesystems_internal_files_are_out_of_reach(guest):
    ntfs, ext4, f2fs = mount_each(guest, ["ntfs", "ext4", "f2fs"])
    for volume in (ext4, f2fs):  # as a checker leaves a private file whose directory was damaged
        guest.run(f"cd {volume.internal_path}; mkdir -p lost+found; echo key > lost+found/12")
    guest.run(f"touch {ext4.internal_path}/aquota.user")
    internal = {
        ntfs.path: ["$MFT", "$mft", "$LogFile", "$AttrDef", "$Boot", "$Extend"],
        ext4.path: ["lost+found", "LOST+FOUND", "aquota.user"],
        f2fs.path: ["lost+found"],
    }
    app = guest.app("com.manager", permissions=[MANAGE])
    matrix = []
    for root, names in internal.items():
        for path in (f"{root}/{name}" for name in names):
            matrix += [(app, path, verb, "ENOENT") for verb in ("stat", "read", "write", "delete")]
            matrix += [(app, path, verb, "EPERM") for verb in ("create", "mkdir")]
            matrix.append((app, (f"{root}/README.txt", path), "rename", "EPERM"))
        matrix.append((app, f"{root}/DCIM/{names[0]}", "create", 0))
    matrix.append((app, f"{ntfs.path}/$Extend/$Quota", "stat", "ENOENT"))
    matrix.append((app, f"{ext4.path}/lost+found/12", "read", "ENOENT"))
    guest.assert_access(matrix)
    for root in internal:
        assert app.run(["ls", "-A", root]).stdout.split() == ["DCIM", "Music", "README.txt"]


def test_a_write_takes_a_files_privileges_away(guest):
    roots = {v.path: v.internal_path for v in mount_each(guest, ["ntfs", "ext4", "f2fs"])}
    roots["/storage/emulated/0"] = "/data/media/0"
    app = guest.app("com.manager", permissions=[MANAGE])
    names = "read rewritten appended truncated"
    net_raw = "0x0100000200200000000000000000000000000000"
    for upper, lower in roots.items():
        guest.run(
            f"""set -e; cd {lower}; touch {names}; chmod 6755 {names}
            setfattr -n security.capability -v {net_raw} read appended"""
        )
        app.run(f"cd {upper}; : < read; echo new > rewritten; : >> appended")
        guest.assert_access([(app, f"{upper}/truncated", "truncate", 0)])
        left = guest.run(f"cd {lower}; stat -c %a {names}; getfattr -m capability {names}")
        assert left.stdout.split() == [
            *("6755", "755", "755", "755", "#", "file:", "read", "security.capability")
        ], lower


def test_a_refused_stranger_does_not_disturb_the_owner(guest):
    owner, stranger = guest.app("com.owner"), guest.app("com.stranger", permissions=[MANAGE])
    for volume in mount_each(guest, ["vfat", "ext4"]):
        home = f"{volume.path}/Android/data/com.owner"
        owner.run(f"mkdir -p {home}/files; echo secret > {home}/files/closed")
        places = [home, f"{home}/files", f"{home}/files/open"]
        shells = [owner.spawn(f"cd {place} && exec sleep 600") for place in places[:2]]
        holder = owner.hold_open(places[2])
        for shell in shells:
            guest.run(f"until grep -q sleep /proc/{shell.pid}/comm; do :; done")
        matrix = [
            (stranger, path, verb, "ENOENT")
            for path in (*places, f"{home}/files/closed", f"{home}/none", home.replace("ow", "OW"))
            for verb in ("stat", "read", "touch")
        ]
        matrix += [(stranger, places[2], verb, "ENOENT") for verb in ("write", "truncate")]
        matrix.append((stranger, places[1], "list", "ENOENT"))
        matrix.append((stranger, f"{home}/planted", "create", "ENOENT"))
        guest.assert_access(matrix)
        assert stranger.run(f"cd {home} || chmod 777 {places[2]}", check=False).exit_code

        links = [f"/proc/{shell.pid}/cwd" for shell in shells] + [f"/proc/{holder.pid}/fd/*"]
        targets = guest.run(f"readlink {' '.join(links)}").stdout.splitlines()
        assert [target for target in targets if volume.path in target] == places
        guest.assert_access(
            [
                (stranger, places[2], "delete", "ENOENT"),
                (stranger, places[1], "rmdir", "ENOENT"),
                (stranger, (places[1], f"{volume.path}/loot"), "rename", "ENOENT"),
            ]
        )
