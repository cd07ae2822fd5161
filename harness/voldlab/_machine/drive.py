"""A medium inside QEMU's block layer, where its faults are injected.

    device -> top (raw) -> [errors (blkdebug)] -> overlay (qcow2) -> the medium, read-only

`top` stays in place while the layers beneath it are switched.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from voldlab_images.tools import run_tool

from .qemu import Qemu

_EIO = 5
_numbers = itertools.count(1)


def create_overlay(overlay: Path, base: Path, base_format: str, size: int) -> None:
    backing = ("-b", base.absolute(), "-F", base_format)
    run_tool("qemu-img", "create", "-q", "-f", "qcow2", "-u", *backing, overlay, str(size))


@dataclass
class Drive:
    """One insertion of a medium. `name` is its device's ID, its top node and its serial number."""

    qemu: Qemu
    file: Path
    format: str = "qcow2"
    read_only: bool = False
    sector_size: int = 512
    name: str = field(default_factory=lambda: f"voldlab{next(_numbers)}")
    _errors: str | None = None

    def open(self) -> None:
        file = {"driver": "file", "filename": str(self.file), "cache": {"no-flush": True}}
        self.qemu.execute("blockdev-add", self._node("-data", self.format, file))
        self.qemu.execute("blockdev-add", self._node("", "raw", f"{self.name}-data"))

    def close(self) -> None:
        for node in filter(None, (self.name, self._errors, f"{self.name}-data")):
            self.qemu.execute("blockdev-del", {"node-name": node})

    def cut(self) -> None:
        """Fail all I/O from now on, as a drive that has lost its cable does."""
        self.inject([{"event": event} for event in ("read_aio", "write_aio", "flush_to_os")])

    def inject(self, rules: Sequence[Mapping[str, Any]]) -> None:
        """Replace the blkdebug error rules; with none, the drive is healthy again."""
        old, below = self._errors, f"{self.name}-data"
        self._errors = f"{self.name}-e{next(_numbers)}" if rules else None
        if self._errors:
            errors: dict[str, Any] = {
                "driver": "blkdebug",
                "node-name": self._errors,
                "image": below,
            }
            errors |= {
                "read-only": self.read_only,
                "inject-error": [{"errno": _EIO, **r} for r in rules],
            }
            self.qemu.execute("blockdev-add", errors)
        top = self._node("", "raw", self._errors or below)
        self.qemu.execute("blockdev-reopen", {"options": [top]})
        if old:
            self.qemu.execute("blockdev-del", {"node-name": old})

    def _node(self, suffix: str, driver: str, file: object) -> dict[str, Any]:
        options = {"read-only": self.read_only, "discard": "unmap", "file": file}
        return {"driver": driver, "node-name": self.name + suffix, **options}
