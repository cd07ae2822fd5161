"""An eject that succeeds has written all that programs wrote, whatever befell the filesystem."""

import pytest

from layouts.media import mbr
from removal.helpers import read
from voldlab import Partition, ServiceError

NO_WRITE_BACK = "echo 0 > /proc/sys/vm/dirty_writeback_centisecs"
# Files that grow in turn need the FAT, even on exFAT.
INTERLEAVE = "for n in 1 2 3; do seq 9000 >> old.bin; seq 9000 >> other.bin; done; sync"
# Cuts the chain of old.bin, which the kernel notices when it next reads the file.
ZERO_THE_FAT = """import os, sys
fd, at, width = os.open(sys.argv[1], os.O_RDWR), *map(int, sys.argv[2:])
os.pwrite(fd, bytes(64), int.from_bytes(os.pread(fd, width, at), "little") * 512 + 48)
os.fsync(fd)
"""
FAT_START_FIELD, DIRTY_FLAG = (
    {"vfat": "14 2", "exfat": "80 4"},
    {"vfat": (37, 1), "exfat": (106, 2)},
)
# F2FS_IOC_SHUTDOWN without a sync: what f2fs does to itself after a grave error.
STOP_WRITING = """import fcntl, os, struct, sys
fcntl.ioctl(os.open(sys.argv[1], os.O_RDONLY), 0x8004587D, struct.pack("I", 2))
"""


@pytest.mark.vold(profile="android12")  # whose state does not even show the error
@pytest.mark.parametrize("fs_type", ["vfat", "exfat"])
def test_a_volume_that_the_kernel_made_read_only_is_still_written_out(guest, fs_type):
    disk = guest.plug(mbr(Partition(fs=fs_type, size="16M", cluster_size=2048)))
    volume = disk.wait_mounted()
    root, node = volume.internal_path, f"/dev/block/vold/{volume.id}"
    guest.run(f"{NO_WRITE_BACK}; cd {root}; {INTERLEAVE}; echo 3 > /proc/sys/vm/drop_caches")
    guest.run(f"printf precious > {root}/note")
    guest.run(["python3", "-c", ZERO_THE_FAT, node, *FAT_START_FIELD[fs_type].split()])
    guest.run(f"! cat {root}/old.bin > /dev/null")
    assert "ro" in guest.mounts()[root].options

    guest.vold.unmount(volume)

    offset, bit = DIRTY_FLAG[fs_type]
    assert int(guest.run(f"od -An -tu1 -j{offset} -N1 {node}").stdout) & bit
    disk.eject()
    volume = disk.replug().wait_settled()[0]
    if not volume.is_mounted:  # before 14 QPR2, a repaired exFAT mounts the second time
        guest.vold.mount(volume)
    assert read(guest, f"{volume.internal_path}/note") == "precious"


def test_the_eject_of_a_filesystem_that_has_stopped_writing_fails(guest):
    for fs_type, size in {"ext4": "8M", "f2fs": "64M", "ntfs": "4M"}.items():
        disk = guest.plug(mbr(Partition(fs=fs_type, size=size)))
        root = disk.wait_mounted().internal_path
        guest.run(f"{NO_WRITE_BACK}; seq 9000 > {root}/note")
        if fs_type == "ext4":
            guest.run("echo on purpose | tee /sys/fs/ext4/sd?1/trigger_fs_error")
        elif fs_type == "f2fs":
            guest.run(["python3", "-c", STOP_WRITING, root])
        else:
            disk.fail_writes()
        with pytest.raises(ServiceError, match="data was not written"):
            disk.eject()
        disk.yank()
        guest.assert_clean()


def test_an_eject_that_a_yank_overtakes_fails(guest):
    disk = guest.plug("vfat")
    volume = disk.wait_mounted()
    guest.run(f"{NO_WRITE_BACK}; echo precious > {volume.path}/note")
    pause = guest.pause_at("eject").during(guest.vold.unmount, volume)
    disk.yank()
    guest.assert_clean()
    with pytest.raises(ServiceError, match="data was not written"):
        pause.resume()
    assert volume.state == "bad_removal"
