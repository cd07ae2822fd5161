"""Telling a slow mounter from a guest that the host did not let run."""

import collections
import contextlib
import time
from pathlib import Path

from .time_limits import FACTOR_VARIABLE

SAMPLE_SECONDS = 1.0
_KEPT_SAMPLES = 3600
_STARVED_SHARE = 0.25  # on a host with a core to spare it stays under a twentieth


class CpuMeter:
    """How long each thread of a process has been ready to run, and had no core."""

    def __init__(self, pid: int) -> None:
        self._tasks = Path(f"/proc/{pid}/task")
        self._samples = collections.deque([self._read()], _KEPT_SAMPLES)

    def sample(self) -> None:
        self._samples.append(self._read())

    def starvation(self, seconds: float) -> str:
        """A line to add to the message of a wait that has just ended; empty if all was well."""
        now, waited = self._read()
        samples = list(self._samples)
        then, before = next((s for s in reversed(samples) if s[0] <= now - seconds), samples[0])
        longest = max((waited[task] - before.get(task, 0) for task in waited), default=0)
        if (share := longest / (now - then)) < _STARVED_SHARE:
            return ""
        return (
            f"\nThe guest was starved of CPU: it waited for a core of the host for "
            f"{min(share, 1):.0%} of that time. Run less at once, or raise {FACTOR_VARIABLE}."
        )

    def _read(self) -> tuple[float, dict[str, float]]:
        waited = {}
        with contextlib.suppress(OSError):  # the process has ended
            for task in self._tasks.iterdir():
                with contextlib.suppress(OSError):  # the thread has, or there is no count
                    waited[task.name] = int((task / "schedstat").read_text().split()[1]) / 1e9
        return time.monotonic(), waited
