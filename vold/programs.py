"""Running the filesystem tools: unprivileged, with a time limit, and killed if the disk goes."""

import errno
import os
import signal
import subprocess
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass

from .ids import TOOL_UIDS
from .work import readable, uninterrupted, within

_MAX_OUTPUT = 64 * 1024
_ENVIRONMENT = {"PATH": "/system/bin:/usr/sbin:/usr/bin", "LANG": "C.UTF-8"}
_uids_in_use: set[int] = set()


@dataclass(frozen=True)
class Outcome:
    status: int
    output: str


async def run_on_device(
    command: Sequence[str],
    node: str,
    seconds: float,
    pause: Callable[[], Awaitable[None]] | None = None,
    stdin: bytes = b"",
) -> Outcome:
    """Run a tool under a uid of its own, which owns `node` meanwhile and nothing else.

    `pause` is awaited with the tool started but stopped.
    """
    uid = next(n for n in TOOL_UIDS if n not in _uids_in_use)
    _uids_in_use.add(uid)
    try:
        os.chown(node, uid, 0)
        return await _run(command, uid, seconds, pause, stdin)
    finally:
        _uids_in_use.remove(uid)
        os.chown(node, 0, 0)


async def _run(
    command: Sequence[str],
    uid: int,
    seconds: float,
    pause: Callable[[], Awaitable[None]] | None,
    stdin: bytes,
) -> Outcome:
    with (
        open(os.memfd_create("output"), "rb") as output,
        open(os.memfd_create("input"), "rb") as script,
    ):
        os.pwrite(script.fileno(), stdin, 0)
        process = subprocess.Popen(
            command,
            stdin=script,
            stdout=output,
            stderr=output,
            env=_ENVIRONMENT,
            user=uid,
            group=uid,
            extra_groups=[],
            process_group=0,
        )
        pidfd = os.pidfd_open(process.pid)
        finished = False
        try:
            if pause:
                os.kill(process.pid, signal.SIGSTOP)
                await pause()
                os.kill(process.pid, signal.SIGCONT)
            finished = await within(seconds, readable(pidfd))
        finally:
            os.killpg(process.pid, signal.SIGKILL)  # its children too, even if it has ended
            if finished:
                _reap(process, pidfd)
            else:
                await uninterrupted(_reap_when_dead(process, pidfd))
        if not finished:
            raise OSError(errno.ETIMEDOUT, f"{command[0]} timed out after {seconds:g} s")
        text = os.pread(output.fileno(), _MAX_OUTPUT, 0).decode(errors="replace")
        return Outcome(process.returncode, text)


async def _reap_when_dead(process: subprocess.Popen[bytes], pidfd: int) -> None:
    await readable(pidfd)
    _reap(process, pidfd)


def _reap(process: subprocess.Popen[bytes], pidfd: int) -> None:
    process.wait()
    os.close(pidfd)
