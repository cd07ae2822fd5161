"""The kernel's FUSE wire format, version 7.40, named as in <linux/fuse.h>.

Fields that the daemon never reads or sets are skipped as padding.
"""

import enum
from struct import Struct

KERNEL_VERSION = 7
KERNEL_MINOR_VERSION = 40
ROOT_ID = 1
MAX_TRANSFER = 128 * 1024


class Opcode(enum.IntEnum):
    LOOKUP = 1
    FORGET = 2
    GETATTR = 3
    SETATTR = 4
    SYMLINK = 6
    MKNOD = 8
    MKDIR = 9
    UNLINK = 10
    RMDIR = 11
    RENAME = 12
    LINK = 13
    OPEN = 14
    READ = 15
    WRITE = 16
    STATFS = 17
    RELEASE = 18
    FSYNC = 20
    INIT = 26
    OPENDIR = 27
    READDIR = 28
    RELEASEDIR = 29
    FSYNCDIR = 30
    ACCESS = 34
    CREATE = 35
    INTERRUPT = 36
    DESTROY = 38
    IOCTL = 39
    BATCH_FORGET = 42
    FALLOCATE = 43


FUSE_ASYNC_READ = 1 << 0
FUSE_ATOMIC_O_TRUNC = 1 << 3
FUSE_BIG_WRITES = 1 << 5
FUSE_AUTO_INVAL_DATA = 1 << 12
FUSE_PARALLEL_DIROPS = 1 << 18
FUSE_HANDLE_KILLPRIV = 1 << 19
FUSE_INIT_EXT = 1 << 30
FUSE_PASSTHROUGH = 1 << 37

FATTR_SIZE = 1 << 3
FATTR_ATIME = 1 << 4
FATTR_MTIME = 1 << 5
FATTR_FH = 1 << 6

FOPEN_NOFLUSH = 1 << 5
FOPEN_PASSTHROUGH = 1 << 7

FUSE_FSYNC_FDATASYNC = 1 << 0

FUSE_DEV_IOC_BACKING_OPEN = 0x4010E501
FUSE_DEV_IOC_BACKING_CLOSE = 0x4004E502

# ino, size, blocks, three times, their nanoseconds, mode, nlink, uid, gid, blksize
_ATTR = "QQQqqqIIIIIII4xI4x"

IN_HEADER = Struct("=4xIQQI12x")  # opcode, unique, nodeid, uid
OUT_HEADER = Struct("=IiQ")  # len, error, unique
INIT_IN = Struct("=IIIII44x")  # major, minor, max_readahead, flags, flags2
# major, minor, max_readahead, flags, max_write, time_gran, flags2, max_stack_depth
INIT_OUT = Struct("=IIII4xII4xII24x")
ENTRY_OUT = Struct("=Q8xQQ8x" + _ATTR)  # nodeid, entry_valid, attr_valid, attr
ATTR_OUT = Struct("=Q8x" + _ATTR)  # attr_valid, attr
FORGET_IN = Struct("=Q")  # nlookup
BATCH_FORGET_IN = Struct("=I4x")  # count
FORGET_ONE = Struct("=QQ")  # nodeid, nlookup
SETATTR_IN = Struct("=I12xQ8xqq8xII24x")  # valid, size, atime, mtime, atimensec, mtimensec
MKNOD_IN = Struct("=I12x")  # mode
MKDIR_IN = Struct("=I4x")  # mode
RENAME_IN = Struct("=Q")  # newdir
OPEN_IN = Struct("=I4x")  # flags
CREATE_IN = Struct("=I12x")  # flags
OPEN_OUT = Struct("=QIi")  # fh, open_flags, backing_id
RELEASE_IN = Struct("=Q16x")  # fh
READ_IN = Struct("=QQI20x")  # fh, offset, size
WRITE_IN = Struct("=QQI20x")  # fh, offset, size
WRITE_OUT = Struct("=I4x")  # size
FSYNC_IN = Struct("=8xI4x")  # fsync_flags
FALLOCATE_IN = Struct("=8xQQI4x")  # offset, length, mode
ACCESS_IN = Struct("=I4x")  # mask
STATFS_OUT = Struct("=QQQQQIII28x")  # blocks, bfree, bavail, files, ffree, bsize, namelen, frsize
DIRENT = Struct("=QQII")  # ino, off, namelen, type
BACKING_MAP = Struct("=i12x")  # fd
BACKING_ID = Struct("=I")


def pack_dirent(ino: int, next_offset: int, name: bytes, mode: int) -> bytes:
    return DIRENT.pack(ino, next_offset, len(name), mode >> 12) + name + bytes(-len(name) % 8)
