"""Walking a tree that an app has made: of any depth, with one descriptor, and past no symlink.

No path is ever joined. One could outgrow PATH_MAX, and an app could swap a part of it for a link.
"""

import enum
import errno
import os
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from typing import NamedTuple

_DIRECTORY = os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW


class Cursor:
    """An open directory that moves up and down a tree. `names` lead to it from the top."""

    def __init__(self, top: str | bytes, dir_fd: int | None = None) -> None:
        self.fd = os.open(top, _DIRECTORY, dir_fd=dir_fd)
        self.names: list[str] = []
        self._above: list[tuple[int, int]] = []

    def down(self, name: str) -> None:
        here = self._identity()
        self._go(name)
        self.names.append(name)
        self._above.append(here)

    def up(self) -> str:
        """Returns the name of the directory that it has left."""
        self._go("..")
        name = self.names.pop()
        if self._identity() != self._above.pop():
            raise OSError(errno.ESTALE, "the folder was moved while it was being read", name)
        return name

    def close(self) -> None:
        os.close(self.fd)

    def _go(self, name: str) -> None:
        left, self.fd = self.fd, os.open(name, _DIRECTORY, dir_fd=self.fd)
        os.close(left)

    def _identity(self) -> tuple[int, int]:
        status = os.fstat(self.fd)
        return status.st_dev, status.st_ino


class Kind(enum.Enum):
    FILE = enum.auto()
    SPECIAL = enum.auto()  # a symlink, a FIFO, a socket or a device node
    DIRECTORY = enum.auto()  # before what it holds
    DIRECTORY_DONE = enum.auto()  # and after


class Step(NamedTuple):
    """An entry of the directory `at`, which moves on with the next step."""

    kind: Kind
    name: str
    at: Cursor


def walk(top: str | bytes, dir_fd: int | None = None, *, in_use: bool = False) -> Iterator[Step]:
    """Everything below `top`. With `in_use`, a directory that has gone meanwhile is passed over."""
    with closing(Cursor(top, dir_fd)) as cursor:
        waiting = [_steps(cursor)]
        while waiting:
            if not waiting[-1]:
                waiting.pop()
                if waiting:
                    yield Step(Kind.DIRECTORY_DONE, cursor.up(), cursor)
                continue
            yield (step := waiting[-1].pop())
            if step.kind is Kind.DIRECTORY:
                with suppress(*((FileNotFoundError, NotADirectoryError) if in_use else ())):
                    cursor.down(step.name)
                    waiting.append(_steps(cursor))


def emptying(top: str, spares: Callable[[Step], bool] = lambda step: False) -> Iterator[Step]:
    """Delete what is below `top`, yielding after each entry. What is spared keeps its folders."""
    kept_depth = 0  # the directories on the way down to this depth hold something
    for step in walk(top, in_use=True):
        if step.kind is Kind.DIRECTORY:
            continue
        depth, is_directory = len(step.at.names), step.kind is Kind.DIRECTORY_DONE
        with suppress(FileNotFoundError):
            if (is_directory and depth < kept_depth) or spares(step):
                kept_depth = depth
            else:
                (os.rmdir if is_directory else os.unlink)(step.name, dir_fd=step.at.fd)
        yield step


def remove_tree(top: str) -> None:
    """Like shutil.rmtree, which needs a descriptor for each level."""
    for _ in emptying(top):
        pass
    os.rmdir(top)


def _steps(cursor: Cursor) -> list[Step]:
    """The first name comes last, to be popped."""
    with os.scandir(cursor.fd) as listing:
        steps = [Step(_kind(entry), entry.name, cursor) for entry in listing]
    return sorted(steps, key=lambda step: step.name, reverse=True)


def _kind(entry: os.DirEntry[str]) -> Kind:
    if entry.is_file(follow_symlinks=False):
        return Kind.FILE
    return Kind.DIRECTORY if entry.is_dir(follow_symlinks=False) else Kind.SPECIAL
