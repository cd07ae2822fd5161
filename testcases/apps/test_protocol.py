"""The daemon's wire format against the header of the kernel that it runs on."""

import re

from vold.fuse import protocol

ATTR = "ino size blocks atime mtime ctime atimensec mtimensec ctimensec mode nlink uid gid blksize"
# The fields that the daemon packs or unpacks, in its order.
FIELDS = {
    "IN_HEADER": "opcode unique nodeid uid",
    "OUT_HEADER": "len error unique",
    "INIT_IN": "major minor max_readahead flags flags2",
    "INIT_OUT": "major minor max_readahead flags max_write time_gran flags2 max_stack_depth",
    "ENTRY_OUT": f"nodeid entry_valid attr_valid {ATTR}",
    "ATTR_OUT": f"attr_valid {ATTR}",
    "FORGET_IN": "nlookup",
    "BATCH_FORGET_IN": "count",
    "FORGET_ONE": "nodeid nlookup",
    "SETATTR_IN": "valid size atime mtime atimensec mtimensec",
    "MKNOD_IN": "mode",
    "MKDIR_IN": "mode",
    "RENAME_IN": "newdir",
    "OPEN_IN": "flags",
    "CREATE_IN": "flags",
    "OPEN_OUT": "fh open_flags backing_id",
    "RELEASE_IN": "fh",
    "READ_IN": "fh offset size",
    "WRITE_IN": "fh offset size",
    "WRITE_OUT": "size",
    "FSYNC_IN": "fsync_flags",
    "FALLOCATE_IN": "offset length mode",
    "ACCESS_IN": "mask",
    "STATFS_OUT": "blocks bfree bavail files ffree bsize namelen frsize",
    "DIRENT": "ino off namelen type",
    "BACKING_MAP": "fd",
}


def c_fields(header, struct):
    """(name, bytes) of each field. The header pads by hand, so there are no gaps."""
    body = re.search(rf"struct {struct} {{(.*?)}};", header, re.S)[1]
    for kind, name, count in re.findall(r"(\w+)\s+(\w+)(?:\[(\d+)\])?;", body):
        if bits := re.fullmatch(r"u?int(\d+)_t", kind):
            yield name, int(bits[1]) // 8 * int(count or 1)
        else:
            yield from c_fields(header, kind)


def test_structures_and_constants_match_the_kernel_header(guest):
    header = guest.run(["cat", "/usr/include/linux/fuse.h"]).stdout
    header = re.sub(r"/\*.*?\*/", "", header, flags=re.S)

    for name, used in FIELDS.items():
        values = {field: number for number, field in enumerate(used.split(), 1)}
        expected = b"".join(
            values.get(field, 0).to_bytes(size, "little")
            for field, size in c_fields(header, f"fuse_{name.lower()}")
        )
        assert getattr(protocol, name).pack(*values.values()) == expected, name

    for opcode in protocol.Opcode:
        assert re.search(rf"\bFUSE_{opcode.name}\s*= {opcode.value},", header), opcode

    flags = dict(re.findall(r"#define (\w+)\s+\(1(?:ULL)? << (\d+)\)", header))
    for name, value in vars(protocol).items():
        if re.match(r"FUSE_(?!DEV_IOC)|FATTR_|FOPEN_", name):
            assert value == 1 << int(flags[name]), name

    magic = int(re.search(r"FUSE_DEV_IOC_MAGIC\s+(\d+)", header)[1])
    for name, argument in [("OPEN", protocol.BACKING_MAP), ("CLOSE", protocol.BACKING_ID)]:
        number = int(re.search(rf"BACKING_{name}\s+_IOW\(FUSE_DEV_IOC_MAGIC, (\d+)", header)[1])
        request = 1 << 30 | argument.size << 16 | magic << 8 | number
        assert getattr(protocol, f"FUSE_DEV_IOC_BACKING_{name}") == request
