"""One thread's right to the blocks that a filesystem keeps for root.

ext4 and f2fs give them to whoever has CAP_SYS_RESOURCE or the filesystem uid 0.
"""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager

from .libc import checked, libc

_PR_SET_SECUREBITS, _SECBIT_NO_SETUID_FIXUP = 28, 1 << 2
_CAPABILITY_VERSION_3, _CAP_SYS_RESOURCE = 0x20080522, 24


def give_up_reserve(uid: int) -> None:
    """This thread keeps root's other powers. What it creates from now on belongs to `uid`."""
    checked(libc.prctl(_PR_SET_SECUREBITS, ctypes.c_ulong(_SECBIT_NO_SETUID_FIXUP), 0, 0, 0))
    header, sets = (ctypes.c_uint32 * 2)(_CAPABILITY_VERSION_3, 0), (ctypes.c_uint32 * 6)()
    checked(libc.capget(header, sets))
    sets[0] &= ~(1 << _CAP_SYS_RESOURCE)  # the low word of the effective set
    checked(libc.capset(header, sets))
    libc.setfsuid(uid)


@contextmanager
def using_reserve() -> Iterator[None]:
    before = libc.setfsuid(0)
    try:
        yield
    finally:
        libc.setfsuid(before)
