"""One regular file whose content a thread of ours supplies.

It is in a FUSE mount that is attached nowhere: only a descriptor leads to it, no mount table shows
it, and it ends with the processes that have it open.
"""

import errno
import mmap
import os
import stat
import struct
from typing import Protocol

from .libc import checked, libc

_LOOKUP, _GETATTR, _SETATTR, _OPEN, _READ, _WRITE = 1, 3, 4, 14, 15, 16
_RELEASE, _FSYNC, _INIT = 18, 20, 26
_UNANSWERED = (2, 36, 42)  # forget, interrupt and batch forget
_REQUEST = struct.Struct("4xI2Q16x")  # opcode, number, node
_TRANSFER = struct.Struct("8xQI20x")  # offset, length
_REPLY = struct.Struct("IiQ")  # length, error, number
_SETTINGS = struct.Struct("4I4xI40x")  # version, read-ahead, flags, the longest write
_ATTRIBUTES = struct.Struct("2Q44x2I12xI4x")  # inode, size, mode, links, block size
_MAX_TRANSFER = 128 * 1024
# Asynchronous reads, long writes, and a write-back cache, so that small writes cost no request.
_FEATURES = 1 | 1 << 5 | 1 << 16
_CLOSE_ON_EXEC, _SET_STRING, _CREATE, _NO_ATIME = 1, 1, 6, 0x10
_ROOT, _FILE = 1, 2
_MODES = {_ROOT: stat.S_IFDIR | 0o500, _FILE: stat.S_IFREG | 0o600}
_FOREVER = 1 << 30


class Content(Protocol):
    size: int

    def read(self, offset: int, length: int) -> bytes: ...

    def write(self, offset: int, data: bytes) -> None: ...

    def sync(self) -> None: ...


def create(uid: int) -> tuple[int, int]:
    """The descriptor to `serve`, and that of a directory in which any name is the file.

    Only this uid can open it.
    """
    connection = os.open("/dev/fuse", os.O_RDWR)
    options = {"fd": connection, "rootmode": f"{stat.S_IFDIR:o}", "user_id": uid, "group_id": uid}
    try:
        setup = checked(libc.fsopen(b"fuse", _CLOSE_ON_EXEC))
        try:
            for key, value in options.items():
                checked(libc.fsconfig(setup, _SET_STRING, key.encode(), str(value).encode(), 0))
            checked(libc.fsconfig(setup, _CREATE, None, None, 0))
            return connection, checked(libc.fsmount(setup, _CLOSE_ON_EXEC, _NO_ATIME))
        finally:
            os.close(setup)
    except OSError:
        os.close(connection)
        raise


def serve(connection: int, content: Content) -> None:
    """Answer until the directory and the file have been closed.

    The first error of `content` that a program would see is raised instead, with no answer sent.
    """
    buffer = memoryview(bytearray(_MAX_TRANSFER + mmap.PAGESIZE))
    server = _Server(content)
    while True:
        try:
            request = buffer[: os.readv(connection, [buffer])]
        except OSError as error:
            if error.errno in (errno.ENODEV, errno.ECONNABORTED):
                return
            raise
        opcode, number, node = _REQUEST.unpack_from(request)
        if opcode in _UNANSWERED:
            continue
        answer = server.answer(opcode, node, request[_REQUEST.size :])
        code, data = (answer, b"") if isinstance(answer, int) else (0, answer)
        try:
            os.writev(connection, [_REPLY.pack(_REPLY.size + len(data), -code, number), data])
        except FileNotFoundError:  # whoever asked has gone
            continue


class _Server:
    def __init__(self, content: Content) -> None:
        self._content = content
        self._failed_ahead: list[range] = []

    def answer(self, opcode: int, node: int, body: memoryview) -> bytes | int:
        """The reply, or an errno."""
        if opcode == _READ:
            return self._read(*_TRANSFER.unpack_from(body))
        if opcode == _WRITE:
            offset, length = _TRANSFER.unpack_from(body)
            self._content.write(offset, bytes(body[_TRANSFER.size :]))
            return struct.pack("I4x", length)
        if opcode == _FSYNC:
            self._content.sync()
            return b""
        if opcode in (_GETATTR, _SETATTR):  # only its times are ever set
            return struct.pack("Q8x", _FOREVER) + self._attributes(node)
        if opcode == _LOOKUP:
            return struct.pack("Q8x2Q8x", _FILE, _FOREVER, _FOREVER) + self._attributes(_FILE)
        if opcode == _INIT:
            return _SETTINGS.pack(7, 31, _MAX_TRANSFER, _FEATURES, _MAX_TRANSFER)
        return {_OPEN: bytes(16), _RELEASE: b""}.get(opcode, errno.ENOSYS)

    def _attributes(self, node: int) -> bytes:
        return _ATTRIBUTES.pack(node, self._content.size, _MODES[node], 1, mmap.PAGESIZE)

    def _read(self, offset: int, length: int) -> bytes | int:
        try:
            return self._content.read(offset, length)
        except OSError:
            # A long read is the kernel's guess. If it fails, the kernel asks for what is needed.
            if length <= mmap.PAGESIZE or any(offset in each for each in self._failed_ahead):
                raise
            self._failed_ahead.append(range(offset, offset + length))
            return errno.EIO
