"""Who owns a volume's files, and the rule that both ways of recording it keep.

Wherever the power fails or the disk is pulled, a file is its owner's or nobody's, never another
app's; and one whose fsync has returned is its owner's, under its old name or its new one.
"""

import os
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager
from typing import NamedTuple, Protocol

from vold.common.walk import Kind, walk

from .names import fold
from .owners import Path


class OwnedFile(NamedTuple):
    path: Path
    birth: int | None
    owner: str


class Move(NamedTuple):
    """One file of a rename. Until then it is `name` in that directory."""

    file: OwnedFile
    directory_fd: int
    name: bytes
    new_path: Path
    new_owner: str


class Ownership(Protocol):
    def identify(self, path: Path, directory_fd: int, name: bytes) -> OwnedFile:
        """The file at `path`, which is `name` in that directory, or with no name, that file."""

    def owner(self, path: Path, directory_fd: int, name: bytes) -> str:
        """As `identify`, but quicker, and a file that has gone is nobody's."""

    def follows_paths_below(self, directory: Path) -> bool:
        """Whether a rename of this directory, or to it, must be told of each file in it."""

    def create(self, path: Path, directory_fd: int, name: bytes, owner: str) -> int:
        """Make the file and open it. Raises FileExistsError if anything has the name."""

    def drop(self, file: OwnedFile) -> None:
        """Follow the deletion of a file."""

    def renaming(
        self, moves: Iterable[Move], replaced: OwnedFile | None
    ) -> AbstractContextManager[None]:
        """Surrounds the rename. `moves` is read to its end first, and may refuse by raising."""

    def sync(self) -> None:
        """Part of an app's fsync. Raises OSError if an owner could still be lost."""


def files_below(directory_fd: int, name: bytes) -> Iterator[tuple[tuple[bytes, ...], int]]:
    """For each file in a tree: the names that lead to it, and its directory, open for now."""
    for step in walk(name, directory_fd):
        if step.kind is Kind.FILE:
            yield tuple(map(os.fsencode, (*step.at.names, step.name))), step.at.fd


def folded(names: Iterable[bytes]) -> Path:
    return tuple(map(fold, names))
