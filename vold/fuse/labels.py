"""Owners on emulated storage: each is an extended attribute of its file.

It is therefore written, renamed, moved to another disk and lost together with the file.
"""

import logging
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from errno import ENODATA, ENOENT

from vold.common.durable import sync_folder
from vold.common.errors import describe
from vold.kernel.directories import path_of
from vold.kernel.mount import flush

from .appearance import FILE_MODE
from .owners import NOBODY, Owners, Path, shorten
from .ownership import Move, OwnedFile, files_below, folded

_LABEL = "trusted.owner"  # only root can see or set a name in this namespace

log = logging.getLogger("FuseDaemon")


class Labels:
    """An `Ownership`."""

    def identify(self, path: Path, directory_fd: int, name: bytes) -> OwnedFile:
        return OwnedFile(path, None, self.owner(path, directory_fd, name))

    def owner(self, path: Path, directory_fd: int, name: bytes) -> str:
        try:
            if not name:
                return os.getxattr(directory_fd, _LABEL).decode()
            return os.getxattr(path_of(directory_fd, name), _LABEL, follow_symlinks=False).decode()
        except OSError as failure:
            if failure.errno in (ENODATA, ENOENT):
                return NOBODY
            raise

    def follows_paths_below(self, directory: Path) -> bool:
        return False

    def create(self, path: Path, directory_fd: int, name: bytes, owner: str) -> int:
        """The file gets its name last, so no crash leaves it there without its owner."""
        fd = os.open(".", os.O_RDWR | os.O_TMPFILE, FILE_MODE, dir_fd=directory_fd)
        try:
            if owner != NOBODY:
                os.setxattr(fd, _LABEL, owner.encode())
            os.link(f"/proc/self/fd/{fd}", name, dst_dir_fd=directory_fd)
        finally:
            os.close(fd)  # /proc would show it as deleted for good
        return os.open(name, os.O_RDWR | os.O_NOFOLLOW, dir_fd=directory_fd)

    def drop(self, file: OwnedFile) -> None:
        pass

    @contextmanager
    def renaming(self, moves: Iterable[Move], replaced: OwnedFile | None) -> Iterator[None]:
        """Only files from an app's own directory change hands, so doing it early gives nothing."""
        for move in moves:
            if move.new_owner != move.file.owner:
                _label(move.directory_fd, move.name, move.new_owner)
        yield

    def sync(self) -> None:
        pass

    def take_over(self, journal_path: str, root: str) -> None:
        """Turn an earlier release's journal into labels. It goes only once they are on the disk."""
        if not os.path.exists(journal_path):
            return
        journal = Owners(journal_path)
        root_fd = os.open(root, os.O_PATH | os.O_DIRECTORY)
        try:
            for user in journal.top_names().intersection(os.listdir(root)):
                for below, fd in files_below(root_fd, user.encode()):
                    path, name = (user, *folded(below)), below[-1]
                    if (owner := journal.get(shorten(path))) and not self.owner(path, fd, name):
                        _label(fd, name, owner)
            flush(root)
            os.unlink(journal_path)
            sync_folder(os.path.dirname(journal_path))
        except OSError as failure:  # refusing the volume would leave no way to make room on it
            log.warning("Some owners stay in %s for now: %s", journal_path, describe(failure))
        finally:
            os.close(root_fd)


def _label(directory_fd: int, name: bytes, owner: str) -> None:
    os.setxattr(path_of(directory_fd, name), _LABEL, owner.encode(), follow_symlinks=False)
