"""Making and filling the filesystems that only a kernel can fill, all in one guest."""

import io
import os
import shlex
import tarfile
from pathlib import Path

from .._errors import CommandFailed
from .._machine.time_limits import scaled
from .fields import Section
from .plan import Content, TableEntry
from .sizes import GIB, MIB, round_up

_MOUNT_POINT = "/tmp/volume"
_MOUNT_AS = {"exfat": "exfat -o iocharset=utf8", "ntfs": "ntfs3 -o iocharset=utf8"}
_MTIME = 1_700_000_000
# F2FS_IOC_SHUTDOWN after a checkpoint: the filesystem stops as if its power had gone.
_CUT_POWER = "import fcntl,os,sys; fcntl.ioctl(os.open(sys.argv[1],0), 0x8004587d, b'\\1\\0\\0\\0')"


def make_in_guest(disk: Path, jobs: list[tuple[TableEntry, Content]], sector_size: int) -> None:
    from .bare_guest import bare_guest

    size = disk.stat().st_size
    # The guest reads the files from archives appended to the disk, which is faster than SSH.
    archives = [_append_archive(disk, content) for _, content in jobs]
    with bare_guest(disk, sector_size=sector_size) as guest:
        for (entry, content), archive in zip(jobs, archives, strict=True):
            script = _script(guest.device, entry, content, archive, sector_size)
            data = sum(file.size for file in content.files)
            seconds = 120 + data / MIB + len(content.files) / 10 + entry.size / GIB / 10
            try:
                guest.run(script, timeout=scaled(seconds))
            except CommandFailed as error:
                cause = " ".join((error.stderr or error.stdout).strip().splitlines()[-3:])
                fix = "Check its options" if content.mkfs_options else "Try a larger size"
                raise Section(content.where, content).error(
                    "fs", f"cannot make or fill {content.fs} ({cause}). {fix}"
                ) from None
    os.truncate(disk, size)


def _append_archive(disk: Path, content: Content) -> int:
    """Add the files to the disk's file, and return their offset."""
    with disk.open("r+b") as file:
        offset = file.seek(round_up(file.seek(0, os.SEEK_END), MIB))
        with tarfile.open(fileobj=file, mode="w|", encoding="utf-8") as archive:
            for item in content.files:
                member = tarfile.TarInfo(f"./{item.path}")
                member.size, member.mtime = item.size, _MTIME
                if item.source:
                    member.mtime = int(item.source.stat().st_mtime)
                    with item.source.open("rb") as source:
                        archive.addfile(member, source)
                elif item.data is None:
                    member.type, member.mode = tarfile.DIRTYPE, 0o755
                    archive.addfile(member)
                else:
                    archive.addfile(member, io.BytesIO(item.data))
        file.truncate(round_up(file.tell(), MIB))
    return offset


def _script(
    device: str, entry: TableEntry, content: Content, archive: int, sector_size: int
) -> str:
    assert content.fs
    size = content.fs_size or entry.size
    window = f"--offset {entry.start} --sizelimit {size} --sector-size {sector_size}"
    lines = [
        "set -e; export LC_ALL=C.UTF-8; umask 022",
        f"volume=$(losetup --find --show {window} {device})",
        *_format(content, entry.start // sector_size),
    ]
    cut_power = content.dirty and content.fs == "f2fs"
    if content.files or cut_power:
        lines += [
            f"mkdir -p {_MOUNT_POINT}",
            f"mount -t {_MOUNT_AS.get(content.fs, content.fs)} $volume {_MOUNT_POINT}",
            f"dd if={device} bs=1M skip={archive // MIB} status=none"
            f" | tar -x -f - -C {_MOUNT_POINT} --no-same-owner --no-same-permissions",
            *([f"python3 -ISc {shlex.quote(_CUT_POWER)} {_MOUNT_POINT}"] if cut_power else []),
            f"umount {_MOUNT_POINT}",
        ]
    if content.dirty and content.fs.startswith("ext"):
        lines.append("debugfs -w -R 'ssv state 0' $volume")
    if content.damage == "metadata" and content.fs.startswith("ext"):
        lines.append("debugfs -w -R 'ssv inodes_per_group 0' $volume")
    return "\n".join([*lines, "sync $volume", "losetup --detach $volume", f"sync {device}"])


def _format(content: Content, first_sector: int) -> list[str]:
    def option(name: str, value: object) -> str:
        return f"{name} {shlex.quote(str(value))}" if value else ""

    uuid, label, cluster = content.uuid, content.label, content.cluster_size
    more = shlex.join(content.mkfs_options)
    if content.image:
        return [f"tune2fs -L {shlex.quote(label)} $volume"]
    if content.fs == "exfat":
        return [
            f"mkfs.exfat {option('-L', label)} {option('-c', cluster)} $volume",
            f"tune.exfat -I 0x{uuid} $volume",
        ]
    if content.fs == "ntfs":
        geometry = f"-p {first_sector % (1 << 32)} -H 255 -S 63"
        return [
            f"mkntfs -Q -q {geometry} {option('-L', label)} {option('-c', cluster)} $volume",
            f"ntfslabel --new-serial={uuid} $volume",
        ]
    if content.fs == "f2fs":
        return [f"mkfs.f2fs -q -t 0 -U {uuid} {option('-l', label)} {more} $volume"]
    # The file is all holes, so the inode tables and the journal need no zeroing.
    tuning = "-E nodiscard,assume_storage_prezeroed=1"
    if content.damage:  # or e2fsck would mend it from a spare superblock
        tuning += ",num_backup_sb=0 -O sparse_super2"
    return [
        f"mke2fs -q -t {content.fs} {tuning} -U {uuid}"
        f" {option('-L', label)} {option('-b', cluster)} {more} $volume"
    ]
