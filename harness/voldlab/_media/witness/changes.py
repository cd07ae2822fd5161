"""What a guest has written to a medium, read from the overlay that took the writes."""

import json
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from voldlab_images.tools import run_tool

from ..sizes import MIB

_SECTOR = 512


@dataclass(frozen=True)
class _Extent:
    start: int
    end: int
    offset: int | None  # of its data in the overlay's file. With None, it is zeros


class Changes:
    def __init__(self, original: Path, overlay: Path) -> None:
        self._original, self._overlay = original, overlay
        # Without its backing file, which may have millions of extents of its own.
        file = {"driver": "file", "filename": str(overlay)}
        alone = {"driver": "qcow2", "backing": None, "file": file}
        listing = run_tool("qemu-img", "map", "--output=json", f"json:{json.dumps(alone)}")
        self._extents = [
            _Extent(e["start"], e["start"] + e["length"], e["offset"] if e["data"] else None)
            for e in json.loads(listing)
            if e["present"]
        ]

    def __bool__(self) -> bool:
        return bool(self._extents)

    def touch(self, start: int, length: int) -> bool:
        """Whether anything in this range may have been written."""
        return any(e.start < start + length and start < e.end for e in self._extents)

    def first_overwritten(self, excepted: Iterable[tuple[int, int]]) -> int | None:
        """The offset of a sector that held something and now differs, outside these ranges."""
        holes = sorted((start, start + length) for start, length in excepted)
        with self._original.open("rb") as original, self._overlay.open("rb") as overlay:
            for extent in self._extents:
                for start, length in _pieces(extent, holes):
                    old = os.pread(original.fileno(), length, start)
                    new = bytes(length)
                    if extent.offset is not None:
                        place = extent.offset + start - extent.start
                        new = os.pread(overlay.fileno(), length, place).ljust(length, b"\0")
                    if (at := _first_loss(old, new)) is not None:
                        return start + at
        return None


def _pieces(extent: _Extent, holes: list[tuple[int, int]]) -> Iterator[tuple[int, int]]:
    position = extent.start
    for start, end in [*holes, (extent.end, extent.end)]:
        stop = min(start, extent.end)
        yield from ((at, min(MIB, stop - at)) for at in range(position, stop, MIB))
        position = max(position, end)


def _first_loss(old: bytes, new: bytes) -> int | None:
    if new.startswith(old) or old == bytes(len(old)):
        return None
    sectors = ((at, old[at : at + _SECTOR]) for at in range(0, len(old), _SECTOR))
    return next((at for at, held in sectors if any(held) and not new.startswith(held, at)), None)
