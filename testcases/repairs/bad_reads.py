"""A volume that a yank left dirty, and what it holds after a plugging with one bad sector."""

import contextlib
import subprocess

from layouts.media import mbr
from voldlab import Partition, ServiceError
from voldlab._guest.disk import device_of

PAGE, SECTOR = 4096, 512
SIZES = {"vfat": "32M", "exfat": "16M", "ntfs": "8M", "ext4": "16M", "f2fs": "64M"}
OLD_FILES = {
    "README.txt": "top",
    "DCIM/Camera/wedding.jpg": "vows " * 2000,
    "Music/song.mp3": "la " * 3000,
}
# On ext4, the new file and folder are then only in the journal.
FSYNC_A_FILE = "mkdir New; seq 3000 | dd of=New/fsynced.txt conv=fsync; sync New ."
# Syncing a folder makes f2fs write a checkpoint. This leaves the file in its roll-forward log.
FSYNC_ALONE = "mkdir New; sync .; seq 3000 | dd of=New/fsynced.txt conv=fsync"
# A repair must not let a later file take the clusters of an old one.
USE_FREE_SPACE = "head -c 256K /dev/zero | dd of=filler conv=fsync; rm filler"


def files_in(guest, folder):
    sums = guest.run(f"cd {folder}; find . -type f -exec md5sum {{}} +", check=False).stdout
    return {line[36:]: line[:32] for line in sums.splitlines()}


def yank_and_copy(guest, disk, folder, image, work=FSYNC_A_FILE):
    """Returns the files that are on the image."""
    guest.run(f"set -e; cd {folder}; {work}")
    files = files_in(guest, folder)
    disk.yank()
    subprocess.run(["qemu-img", "convert", "-O", "raw", device_of(disk).overlay, image], check=True)
    return files


def make_dirty(guest, fs_type, image, work=FSYNC_A_FILE):
    volume = Partition(fs=fs_type, size=SIZES[fs_type], cluster_size=PAGE, files=OLD_FILES)
    disk = guest.plug(mbr(volume))
    files = yank_and_copy(guest, disk, disk.wait_mounted().internal_path, image, work)
    assert set(files) == {*OLD_FILES, "New/fsynced.txt"}
    return files


def plug_with_a_bad_page(guest, image, offset, since="scan"):
    """Returns the disk, healed and unplugged, and the reason for which it did not mount."""
    disk = guest.plug(image, pause_at=since)
    disk.fail_reads(offset // SECTOR)
    guest.run("echo 1 > /proc/sys/vm/drop_caches")
    disk.resume()
    volumes = disk.wait_settled()
    reasons = [volume.reason for volume in volumes if not volume.is_mounted]
    with contextlib.suppress(ServiceError):
        disk.eject()
    if disk.is_plugged:
        disk.yank()
    disk.heal()
    return disk, reasons[0] if reasons else "" if volumes else "no volume"


def losses(guest, disk, files, folder=""):
    """Plug it in again. Which of these files does it lack, or have with other content?"""
    [volume] = disk.replug().wait_settled()
    if not volume.is_mounted:
        found = [f"the whole volume ({volume.reason})"]
    else:
        root = f"{volume.internal_path or volume.path}/{folder}"
        if volume.state == "mounted":
            guest.run(f"cd {root}; {USE_FREE_SPACE}")
        now = files_in(guest, root)
        found = [name for name, digest in files.items() if now.get(name) != digest]
    disk.yank()
    return found
