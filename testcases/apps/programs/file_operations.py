"""Runs in the guest, as root: what a complete filesystem must do.

Usage: file_operations.py DAEMON_PID MOUNT LOWER
Prints how many bytes of a 4 MiB read went through the daemon.
"""

import ctypes
import errno
import fcntl
import mmap
import os
import sys
from pathlib import Path

daemon, mount, lower = sys.argv[1], Path(sys.argv[2]), Path(sys.argv[3])
os.chdir(mount)


def errno_of(call, *arguments):
    try:
        call(*arguments)
    except OSError as error:
        return errno.errorcode[error.errno]
    return None


def modes_and_what_is_refused():
    os.close(os.open("plain", os.O_CREAT, 0o600))
    os.mkdir("folder", 0o700)
    before = os.stat("plain")
    os.chmod("plain", 0o4777)
    os.chown("plain", 5, 5)
    assert (oct(before.st_mode), oct(os.stat("folder").st_mode)) == ("0o100664", "0o40775")
    assert os.stat("plain")[:6] == before[:6]
    assert os.access("plain", os.R_OK | os.W_OK) and not os.access("plain", os.X_OK)
    assert errno_of(os.symlink, "plain", "link") == errno_of(os.link, "plain", "link") == "EPERM"
    assert errno_of(os.mkfifo, "pipe") == "EPERM"
    assert errno_of(os.setxattr, "plain", "user.a", b"") == "ENOTSUP"
    libc = ctypes.CDLL(None, use_errno=True)
    assert libc.renameat2(-100, b"plain", -100, b"other", 1) == -1
    assert ctypes.get_errno() == errno.EINVAL
    assert errno_of(os.mkdir, "n" * 256) == "ENAMETOOLONG"
    assert os.statvfs(".")[:4] == os.statvfs(lower)[:4]


def unlinked_while_open():
    fd = os.open("doomed", os.O_RDWR | os.O_CREAT)
    os.write(fd, b"kept")
    os.unlink("DOOMED")
    assert not os.path.exists("doomed") and not (lower / "doomed").exists()
    Path("doomed").write_bytes(b"its successor")
    os.ftruncate(fd, 3)
    os.utime(fd, (1_000_000_000, 1_000_000_000))
    os.fsync(fd)
    assert (os.pread(fd, 9, 0), os.fstat(fd).st_mtime) == (b"kep", 1_000_000_000)
    os.close(fd)
    assert (lower / "doomed").read_bytes() == b"its successor"


def mapped_and_locked():
    with open("mapped", "w+b", buffering=0) as file, open("MAPPED", "rb", buffering=0) as other:
        os.posix_fallocate(file.fileno(), 0, 8192)
        with mmap.mmap(file.fileno(), 8192) as mapping:
            mapping[5000:5002] = b"hi"
            assert os.pread(other.fileno(), 2, 5000) == b"hi"
        fcntl.flock(file, fcntl.LOCK_EX)
        assert errno_of(fcntl.flock, other, fcntl.LOCK_EX | fcntl.LOCK_NB) == "EAGAIN"
    assert (lower / "mapped").read_bytes()[5000:5002] == b"hi"


def changes_below_show_at_once():
    (lower / "below").mkdir()
    for text in ("first", "the second"):
        (lower / "below/\u042f").write_text(text)
        assert (Path("below/\u044f").read_text(), os.stat("BELOW/\u042f").st_size) == (
            text,
            len(text),
        )
        (lower / "below/\u042f").unlink()
        assert os.listdir("below") == []
        (lower / "below").rmdir()
        (lower / "below").mkdir()


def large_and_deep_directories():
    os.mkdir("large")
    names = {f"{number:04} {'x' * 100}" for number in range(100)}  # some pages of listing
    for name in names:
        os.mknod(f"large/{name}")
    with os.scandir("large") as listing:
        assert {entry.name for entry in listing if not os.unlink(entry)} == names
    os.rmdir("large")


def more_directories_than_descriptors():
    deep = "/".join("d" * 140)
    os.makedirs(lower / deep)
    Path(deep, "leaf").write_text("leaf")
    os.rename("d", "e")
    assert Path("e" + deep[1:], "leaf").read_text() == "leaf"


def bytes_through_the_daemon():
    def read_so_far():
        return int(Path(f"/proc/{daemon}/io").read_text().split()[1])

    data = os.urandom(4096) * 1024
    Path("big").write_bytes(data)
    before = read_so_far()
    assert Path("big").read_bytes() == data
    return read_so_far() - before


modes_and_what_is_refused()
unlinked_while_open()
mapped_and_locked()
changes_below_show_at_once()
large_and_deep_directories()
if "emulated" in mount.parts:  # on a stick, each mkdir waits for the disk
    more_directories_than_descriptors()
print(bytes_through_the_daemon())
