"""Making an app's mount namespace, as Android's Zygote does."""

import os
import signal

from .kernel import CLONE_NEWNS, check, libc
from .workloads import Ready

_MNT_DETACH = 2
_BIND, _REC, _SLAVE = 0x1000, 0x4000, 0x80000


def app(ready: Ready, uid: int, binds: list[tuple[str, str]]) -> None:
    """Keep a namespace alive in which each target is a recursive bind of its source."""
    check(libc.unshare(CLONE_NEWNS), "unshare")
    check(libc.mount(None, b"/", None, _SLAVE | _REC, None), "/")
    check(libc.umount2(b"/storage", _MNT_DETACH), "/storage")
    for source, target in binds:
        check(libc.mount(source.encode(), target.encode(), None, _BIND | _REC, None), source)
    os.setuid(uid)
    ready()
    signal.pause()
