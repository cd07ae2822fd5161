"""Listing a cache, and choosing what to remove from it."""

import contextlib
import itertools
import os
import re
import time
from collections.abc import Container, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import get_args

from .entries import Kind, is_in_use, locked, remove
from .manifest import MANIFEST

DAY = 86400

_NAME = re.compile(r"((?:[0-9a-f]{20}|ssh)-\d+)(?:\.(\w+))?")  # earlier keys were named ssh


@dataclass(frozen=True)
class Usage:
    entry: Path
    size: int  # on disk, with any half-built copy
    last_used: float | None  # None if it was never finished
    is_imported: bool

    @property
    def kind(self) -> str:
        return self.entry.parent.name


def survey(root: Path) -> list[Usage]:
    """Every entry, whichever version of voldlab made it."""
    return [usage for kind in get_args(Kind) for usage in _survey(root / kind)]


def prune(
    root: Path, days: float, keep: Container[Path | None], kinds: Container[str]
) -> list[Usage]:
    """Remove and return the entries that are unfinished, of these kinds, or unused for `days`."""
    oldest = time.time() - days * DAY

    def is_removable(usage: Usage) -> bool:
        if usage.last_used is None or usage.kind in kinds:
            return True
        return usage.last_used <= oldest and usage.entry not in keep

    return [u for u in survey(root) if is_removable(u) and remove(u.entry, even_marked=True)]


def trim(root: Path, limit: int) -> None:
    """Remove the least recently used entries until the rest fit into `limit` bytes."""
    if sum(usage.size for usage in survey(root)) <= limit or _has_earlier_guest(root):
        return
    with locked(root / "trim.lock"):  # two at once would each remove enough
        usages = sorted(survey(root), key=lambda usage: usage.last_used or 0)
        # Every snapshot needs the keys, and Debian's mirrors soon drop a base system's packages.
        spared = _most_recent(usages, "keys", limit) | _most_recent(usages, "base", limit // 2)
        # A guest's memory is put together again from its snapshot in a moment.
        warm = _most_recent(usages, "memory", limit // 8)
        usages.sort(key=lambda usage: usage.kind != "memory" or usage in warm)
        # No room is made for an entry that can never fit. It goes once it is no longer in use.
        too_large = {usage for usage in usages if usage.size > limit}
        for usage in too_large:
            remove(usage.entry)
        rest = [usage for usage in usages if usage not in too_large]
        excess = sum(usage.size for usage in rest) - limit
        for usage in rest:
            if excess > 0 and usage not in spared and remove(usage.entry):
                excess -= usage.size


def _has_earlier_guest(root: Path) -> bool:
    """A guest of 09335cc or before holds no entries, so any of them may be in use."""
    return any(map(is_in_use, root.glob("run/guest-????????")))


def _most_recent(oldest_first: list[Usage], kind: Kind, room: int) -> set[Usage]:
    found = [usage for usage in reversed(oldest_first) if usage.kind == kind and usage.last_used]
    totals = itertools.accumulate(usage.size for usage in found)
    return {usage for usage, total in zip(found, totals, strict=True) if total <= room}


def _survey(folder: Path) -> Iterator[Usage]:
    suffixes: dict[str, set[str | None]] = {}
    with contextlib.suppress(FileNotFoundError, NotADirectoryError, PermissionError):
        for match in filter(None, map(_NAME.fullmatch, sorted(os.listdir(folder)))):
            suffixes.setdefault(match[1], set()).add(match[2])
    for name, found in suffixes.items():
        entry = folder / name
        last_used = _last_used(entry)
        # The root may hold a user's files too. voldlab takes an entry's lock before it writes.
        if ("lock" in found or last_used) and not entry.is_symlink():
            size = size_of(entry) + (size_of(f"{entry}.partial") if "partial" in found else 0)
            yield Usage(entry, size, last_used, "imported" in found)


def _last_used(entry: Path) -> float | None:
    with contextlib.suppress(OSError):
        return entry.stat().st_mtime if (entry / MANIFEST).exists() else None
    return None


def size_of(folder: str | Path) -> int:
    total = 0
    with contextlib.suppress(OSError), os.scandir(folder) as found:  # a build may move it
        for item in found:
            total += item.stat(follow_symlinks=False).st_blocks * 512
            total += size_of(item.path) if item.is_dir(follow_symlinks=False) else 0
    return total
