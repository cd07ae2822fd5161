"""Loop devices."""

import fcntl
import os

from .block import opened

TAG = "vold:"  # starts the name of each loop and dm device that vold makes
_CLR_FD, _GET_STATUS64 = 0x4C01, 0x4C05
_INFO_SIZE, _FILE_NAME = 232, slice(56, 120)


def attached() -> dict[str, str]:
    """The name of each attached loop device, by node.

    Android tags lo_crypt_name, which mainline kernels no longer keep; ours is lo_file_name.
    """
    names = {}
    for device in os.listdir("/sys/block"):
        if os.path.isdir(f"/sys/block/{device}/loop"):
            with opened(node := f"/dev/{device}") as fd:
                info = fcntl.ioctl(fd, _GET_STATUS64, bytes(_INFO_SIZE))
            names[node] = os.fsdecode(info[_FILE_NAME].partition(b"\0")[0])
    return names


def detach(node: str) -> None:
    with opened(node) as fd:
        fcntl.ioctl(fd, _CLR_FD)
