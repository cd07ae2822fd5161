"""Things that programs do to a volume. Each runs in a process of its own."""

import os
import signal
from collections.abc import Callable

Ready = Callable[[], object]


def hold_open(ready: Ready, path: str, ignore_signals: bool = False) -> None:
    if ignore_signals:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)
    os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o664)
    ready()
    signal.pause()
