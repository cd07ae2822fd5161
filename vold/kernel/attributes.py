"""Default ACLs and quota projects."""

import errno
import fcntl
import os
import struct

_ACL_VERSION, _NO_ID = 2, 0xFFFFFFFF
_USER_OBJ, _GROUP_OBJ, _GROUP, _MASK, _OTHER = 0x01, 0x04, 0x08, 0x10, 0x20
_FSGETXATTR, _FSSETXATTR, _PROJINHERIT = 0x801C581F, 0x401C5820, 0x200
_FSXATTR = struct.Struct("=IIII12s")  # xflags, extsize, nextents, projid, the rest


def share_new_files(directory: int, gid: int) -> None:
    """Give each new file below to its owner, its group and `gid` in full, whatever the umask."""
    entries = (
        (_USER_OBJ, 7, _NO_ID),
        (_GROUP_OBJ, 7, _NO_ID),
        (_GROUP, 7, gid),
        (_MASK, 7, _NO_ID),
        (_OTHER, 0, _NO_ID),
    )
    acl = struct.pack("<I", _ACL_VERSION) + b"".join(struct.pack("<HHI", *e) for e in entries)
    os.setxattr(directory, "system.posix_acl_default", acl)


def drop_acls(directory: int) -> None:
    for kind in ("access", "default"):
        os.removexattr(directory, f"system.posix_acl_{kind}")


def set_project(fd: int, project: int, inherited: bool) -> None:
    """Does nothing on a filesystem that was made without projects."""
    flags, size, extents, _, rest = _FSXATTR.unpack(
        fcntl.ioctl(fd, _FSGETXATTR, bytes(_FSXATTR.size))
    )
    flags |= _PROJINHERIT if inherited else 0
    try:
        fcntl.ioctl(fd, _FSSETXATTR, _FSXATTR.pack(flags, size, extents, project, rest))
    except OSError as error:
        if error.errno != errno.EOPNOTSUPP:
            raise
