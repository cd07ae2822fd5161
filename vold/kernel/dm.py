"""The device mapper."""

import fcntl
import os
import struct

from .block import opened, read_attribute

# version, data size and start, targets, open count, flags, event, device, name, uuid
_HEADER = struct.Struct("3I2IIiII4xQ128s129s7x")
_DEV_REMOVE = 4


def mappings() -> list[str]:
    devices = (name for name in os.listdir("/sys/block") if name.startswith("dm-"))
    return [read_attribute(f"/sys/block/{device}/dm/name") for device in devices]


def remove(name: str) -> None:
    _request(_DEV_REMOVE, name)


def _request(command: int, name: str) -> None:
    header = _HEADER.pack(4, 0, 0, _HEADER.size, _HEADER.size, 0, 0, 0, 0, 0, name.encode(), b"")
    with opened("/dev/mapper/control") as control:
        fcntl.ioctl(control, 0xC000FD00 | _HEADER.size << 16 | command, bytearray(header))
