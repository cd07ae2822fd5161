"""Calling and signalling the storage services."""

import contextlib
import json
import os
import select
import signal
from pathlib import Path
from typing import Any

from .kernel import open_process
from .system import mark_journal
from .varlink import exchange


def call(address: str, method: str, parameters: dict[str, Any], mark: int) -> Any:
    """One Varlink call; None if the service went away without replying."""
    reply = None
    with contextlib.suppress(ConnectionRefusedError):
        reply = exchange(address, json.dumps({"method": method, "parameters": parameters}).encode())
    mark_journal(mark)
    return None if reply is None else json.loads(reply)


def pid_of(name: str) -> int:
    """0 if the service is not running."""
    try:
        return int(Path(f"/dev/__properties__/init.svc_debug_pid.{name}").read_text() or 0)
    except FileNotFoundError:
        return 0


def send_signal(name: str, number: int) -> int:
    """Signal a service, wait for a SIGKILL to take effect, and return its pid (0 if none)."""
    if pid := pid_of(name):
        with contextlib.suppress(ProcessLookupError), contextlib.ExitStack() as stack:
            stack.callback(os.close, process := open_process(pid))
            signal.pidfd_send_signal(process, number)
            if number == signal.SIGKILL:
                select.select([process], [], [])
    return pid
