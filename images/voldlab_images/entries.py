"""One cache entry on disk: the files beside it, holding it while it is in use, and removing it.

A user of an entry has a shared lock on its folder, and whoever would remove it needs an exclusive
one. The kernel drops the locks of a process that dies.
"""

import contextlib
import fcntl
import os
import shutil
import weakref
from collections.abc import Iterator
from pathlib import Path, PosixPath
from typing import Literal, Self

from .manifest import MANIFEST

Kind = Literal[
    "accelerator", "base", "initramfs", "kernel", "keys", "media", "memory", "payload", "snapshot"
]
# A marked entry is never removed to make room.
Mark = Literal["imported", "default"]
_MARKS: tuple[Mark, ...] = ("imported", "default")


class _Hold:
    def __init__(self, folder: Path) -> None:
        self.descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
        self.release = weakref.finalize(self, os.close, self.descriptor)
        _holds.add(self)
        fcntl.flock(self.descriptor, fcntl.LOCK_SH)


_holds: weakref.WeakSet[_Hold] = weakref.WeakSet()


class HeldPath(PosixPath):
    """A path that keeps its entry in use while it lives, as do those from `/` and `parent`."""

    hold: _Hold | None = None

    def __truediv__(self, name: str | os.PathLike[str]) -> Self:
        return self._pass_on(super().__truediv__(name))

    @property
    def parent(self) -> Self:
        return self._pass_on(super().parent)

    def _pass_on(self, path: Self) -> Self:
        path.hold = self.hold
        return path


def hold(entry: Path) -> Path | None:
    """The entry's path, held. None if the entry is not there."""
    path = HeldPath(entry)
    try:
        path.hold = _Hold(entry)
        # It may have been removed and built again while this waited for the lock.
        return path if os.path.samestat(os.fstat(path.hold.descriptor), entry.stat()) else None
    except (FileNotFoundError, NotADirectoryError):
        return None


def release_all() -> None:
    for each in list(_holds):
        each.release()


@contextlib.contextmanager
def locked(path: Path, wait: bool = True) -> Iterator[None]:
    """Hold an exclusive lock, which the kernel drops if this process dies.

    The holder may delete the lock file. Without `wait`, a lock in use raises BlockingIOError.
    """
    while True:
        with path.open("a") as file:
            fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
            if os.fstat(file.fileno()).st_nlink:
                yield
                return


@contextlib.contextmanager
def _unused(folder: Path) -> Iterator[None]:
    """Keep others from locking the folder. Raises BlockingIOError if one has."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(FileNotFoundError):
            stack.callback(os.close, descriptor := os.open(folder, os.O_RDONLY | os.O_DIRECTORY))
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        yield


def is_in_use(folder: Path) -> bool:
    try:
        with _unused(folder):
            return False
    except OSError as error:  # or else it is a user's file
        return isinstance(error, BlockingIOError)


def beside(entry: Path, what: Mark | Literal["lock", "partial"]) -> Path:
    return entry.with_name(f"{entry.name}.{what}")


def remove(entry: Path, *, even_marked: bool = False, even_in_use: bool = False) -> bool:
    """Remove an entry and any half-built copy of it, unless it is being built just now."""
    marks = [beside(entry, mark) for mark in _MARKS]
    guard = contextlib.nullcontext() if even_in_use else _unused(entry)
    try:
        with locked(lock := beside(entry, "lock"), wait=False), guard:
            if not even_marked and any(mark.exists() for mark in marks):
                return False
            (entry / MANIFEST).unlink(missing_ok=True)
            for folder in (entry, beside(entry, "partial")):
                shutil.rmtree(folder, ignore_errors=True)
            for file in (*marks, lock):
                file.unlink(missing_ok=True)
    except (BlockingIOError, NotADirectoryError, PermissionError):  # the last: another user's
        return False
    return True
