"""Timed file workloads. Each is repeated in turn on several directories, with cold caches."""

import json
import os
import time
from collections.abc import Callable
from pathlib import Path

from .workloads import Ready

_BLOCK = 1 << 20
_SMALL_FILE = bytes(1024)


def _write(directory: str, count: int) -> None:
    block = b"\xa5" * _BLOCK
    with open(f"{directory}/large", "xb", buffering=0) as file:
        for _ in range(count):
            file.write(block)
        os.fsync(file.fileno())


def _read(directory: str, count: int) -> None:
    block = bytearray(_BLOCK)
    with open(f"{directory}/large", "rb", buffering=0) as file:
        if sum(iter(lambda: file.readinto(block), 0)) != count * _BLOCK:
            raise OSError(f"{directory}/large has the wrong length")


def _read_small(directory: str, count: int) -> None:
    for number in range(count):
        fd = os.open(f"{directory}/small/{number}", os.O_RDONLY)
        if os.read(fd, 4096) != _SMALL_FILE:
            raise OSError(f"{directory}/small/{number} has the wrong content")
        os.close(fd)


_WORKLOADS: dict[str, Callable[[str, int], None]] = {
    "write": _write,
    "read": _read,
    "small_files": _read_small,
}


def measure(ready: Ready, workload: str, count: int, directories: list[str], rounds: int) -> None:
    """Print each directory's times as JSON. All lead to one place, the first directly."""
    ready()
    home = Path(directories[0])
    if workload == "small_files":
        (home / "small").mkdir(exist_ok=True)
        for number in range(count):
            (home / f"small/{number}").write_bytes(_SMALL_FILE)
    elif workload == "read" and not (home / "large").exists():
        _write(str(home), count)

    times: dict[str, list[float]] = {directory: [] for directory in directories}
    for number in range(rounds + 1):
        for directory in directories[:: -1 if number % 2 else 1]:
            if workload == "write":
                (home / "large").unlink(missing_ok=True)
            os.sync()
            # Twice, since the first makes FUSE let go of what it held below.
            for _ in range(2):
                Path("/proc/sys/vm/drop_caches").write_text("3")
                os.statvfs(directory)
            start = time.perf_counter()
            _WORKLOADS[workload](directory, count)
            times[directory].append(time.perf_counter() - start)
    # The first round pays for the emulator's translation of the code.
    print(json.dumps([times[directory][1:] for directory in directories]))
