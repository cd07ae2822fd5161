"""The services' output: one JSON record a line on standard output, which the harness reads."""

import asyncio
import json
import logging
import os
import resource
from collections.abc import Coroutine
from typing import Any

_MAX_MESSAGE = 4000  # keeps a record within one atomic write


def record(kind: str, **fields: Any) -> None:
    os.write(1, json.dumps({"kind": kind, **fields}).encode() + b"\n")


class _Handler(logging.Handler):
    def handle(self, entry: logging.LogRecord) -> bool:
        """Without the usual lock and filters: a record is one write, and they cost as much."""
        crash = bool(entry.exc_info)
        message = (self.format(entry) if crash else entry.getMessage())[-_MAX_MESSAGE:]
        record("log", tag=entry.name, level=entry.levelname[0], message=message, crash=crash)
        return True


def run_service(main: Coroutine[Any, Any, None]) -> None:
    """Run a service's main coroutine with its logging going to the journal."""
    logging.basicConfig(level=logging.INFO, format="%(message)s", handlers=[_Handler()])
    # The logging HOWTO's switches for skipping what we never print.
    logging._srcfile = None
    logging.logThreads = logging.logProcesses = logging.logMultiprocessing = False
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    asyncio.run(main)
