"""Making an app's mount namespace, as Android's Zygote does."""

import ctypes
import os
import signal

from .processes import libc
from .workloads import Ready

_CLONE_NEWNS, _MNT_DETACH = 0x20000, 2
_BIND, _REC, _SLAVE = 0x1000, 0x4000, 0x80000


def app(ready: Ready, uid: int, binds: list[tuple[str, str]]) -> None:
    """Keep a namespace alive in which each target is a recursive bind of its source."""
    _check(libc.unshare(_CLONE_NEWNS), "unshare")
    _check(libc.mount(None, b"/", None, _SLAVE | _REC, None), "/")
    _check(libc.umount2(b"/storage", _MNT_DETACH), "/storage")
    for source, target in binds:
        _check(libc.mount(source.encode(), target.encode(), None, _BIND | _REC, None), source)
    os.setuid(uid)
    ready()
    signal.pause()


def _check(result: int, subject: str) -> None:
    if result:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()), subject)
