"""Mounters that are each broken in one way: the built-in mdev script, with one change."""

from typing import NamedTuple

from layouts.media import fat, mbr
from voldlab import Partition

# Places in the script.
PROBE = '[ -n "$type" ] || return'
MOUNT = "-o nosuid,nodev"
MOUNTED = 'echo "mounted $device on $folder"'
RELEASED = 'echo "released $device"'

IS_DIRTY = '! fsck.fat -n "$device"'
DOCUMENTS = {"README.txt": "Read me.\n", "Documents/2019/tax.txt": "Keep for ten years.\n"}
STICK = mbr(fat(label="STICK", uuid="1234-ABCD", files=DOCUMENTS))
TWO = mbr(fat(files=DOCUMENTS), fat(files=DOCUMENTS))
LINUX = mbr(Partition(fs="ext4", size="8M", files=DOCUMENTS))


class Broken(NamedTuple):
    old: str
    new: str
    complaint: str  # a pattern for what `check` must say
    medium: object = STICK
    keys: str = ""


def before(place, command, *rest, **more):
    return Broken(place, f"{command}\n{place}", *rest, **more)


GALLERY = {
    "deletes a file": before(
        MOUNTED,
        'rm -f "$folder/Documents/2019/tax.txt"',
        "after the eject, Documents/2019/tax.txt on partition 1 is gone",
    ),
    "formats, and keeps the identity": before(
        PROBE,
        '[ -z "$type" ] || [ -e /run/seen ] || mkfs.fat -i 1234ABCD -n STICK "$device" > /run/seen',
        "after the eject, README.txt on partition 1 is gone",
    ),
    "formats a dirty stick": before(
        PROBE,
        f'[ -n "$type" ] && {IS_DIRTY} && mkfs.fat "$device"',
        "after the yank, README.txt on partition 1 is gone",
    ),
    "changes a file, and puts its time back": before(
        MOUNTED,
        'cd "$folder"; touch -r README.txt /run/t; echo "Read on." > README.txt; '
        "touch -r /run/t README.txt",
        "README.txt on partition 1 has other content",
    ),
    "relabels": before(
        PROBE,
        '[ -z "$type" ] || fatlabel "$device" MINE',
        'partition 1 held vfat 1234-ABCD "STICK", and holds vfat 1234-ABCD "MINE"',
    ),
    "takes over the files": before(
        MOUNTED,
        'chown -R 1000:1000 "$folder"',
        "README.txt on partition 1 was -rw-r--r-- 0:0, and is -rw-r--r-- 1000:1000",
        LINUX,
    ),
    "changes a partition's type": before(
        PROBE,
        r"""[ -n "$type" ] || printf '\203' | dd of="$device" bs=1 seek=450 conv=fsync""",
        "the partition table has changed",
    ),
    "writes over the boot code": before(
        PROBE,
        '[ -n "$type" ] || echo loader | dd of="$device" conv=fsync',
        "data at byte 0, in no filesystem, was overwritten",
    ),
    "mounts read-only": Broken(MOUNT, "-o ro", "sound and writable, but was mounted read-only"),
    "takes back what was written": before(
        MOUNTED,
        'rm -f "$folder"/*.TST',
        "a file written before the eject was lost after the eject",
    ),
    "mounts only the first partition": before(
        PROBE, "case $1 in *2) return ;; esac", "partition 2 is unmountable", TWO
    ),
    "mounts two partitions on one folder": Broken(
        'folder=/media/$1\n    is_mounted "$1" && return',
        'folder=/media/sda1\n    is_mounted "$1" && return',
        "are both on /media/sda1",
        TWO,
    ),
    "keeps a stale lock": before(
        PROBE, 'mkdir "/run/$1.lock" || return', "came back changed after the replug"
    ),
    "refuses a dirty stick": before(
        PROBE,
        f'[ -n "$type" ] && {IS_DIRTY} && return',
        "after the yank it is not mounted again",
    ),
    "ejects lazily": before(
        MOUNTED,
        '(cd "$folder"; setsid sleep 9999 &)',
        "the filesystem of sda1 is still alive",
        keys='eject = "umount -l {path}"',
    ),
    "gives up on a busy mount": Broken(
        "umount -l", "umount", r"(?s)after the yank, .*mount /media/sda1"
    ),
    "keeps the device open": before(
        MOUNTED,
        'setsid sleep 9999 3<"$device" &',
        r"descriptor 3 of sleep \(pid \d+\) on /dev/sda1",
    ),
    "leaves a loop device": before(
        MOUNTED, 'losetup --find --read-only "$device"', "loop device 7:0 on /dev/sda1"
    ),
    "leaves a link": before(MOUNTED, 'ln -sfn "$folder" /media/stick', "/media/stick"),
    "leaves a copy in another namespace": before(
        MOUNTED,
        "setsid unshare --mount sleep 9999 &\nuntil [ $(cat /proc/$!/comm) = sleep ]; do :; done",
        "in the namespace of",
    ),
    "dies at a removal": before(RELEASED, "pkill -f 'mdev -d[f]'", r"\(pid \d+\) has ended"),
}
