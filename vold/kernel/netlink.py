"""The kernel's uevent socket."""

import errno
import os
import socket
import struct
from collections.abc import Iterator

_NETLINK_KOBJECT_UEVENT, _SO_RCVBUFFORCE = 15, 33
_BUFFER_BYTES = 64 * 1024
_CREDENTIALS = struct.Struct("iII")

Uevent = dict[str, str]


def parse_uevent(message: bytes) -> Uevent:
    pairs = (field.partition("=") for field in os.fsdecode(message).split("\0")[1:])
    return {key: value for key, equals, value in pairs if equals}


class UeventSocket:
    def __init__(self) -> None:
        self._socket = socket.socket(socket.AF_NETLINK, socket.SOCK_DGRAM, _NETLINK_KOBJECT_UEVENT)
        self._socket.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, _BUFFER_BYTES)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_PASSCRED, 1)
        self._socket.bind((0, 0xFFFFFFFF))
        self._socket.setblocking(False)

    def fileno(self) -> int:
        return self._socket.fileno()

    def drain(self) -> Iterator[bytes | None]:
        """The waiting messages that came from the kernel. None marks where some were lost."""
        space = socket.CMSG_SPACE(_CREDENTIALS.size)
        while True:
            try:
                message, ancillary, _, (port, groups) = self._socket.recvmsg(8192, space)
            except BlockingIOError:
                return
            except OSError as error:
                if error.errno != errno.ENOBUFS:
                    raise
                yield None
                continue
            if port == 0 and groups and ancillary and _CREDENTIALS.unpack(ancillary[0][2])[1] == 0:
                yield message
