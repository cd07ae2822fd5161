"""A content-addressed cache that several processes may fill at once.

An entry is built under a lock in a scratch folder and then renamed into place, so it is either
whole or absent. Its manifest lets a later run notice files that were cut short or changed.
"""

import contextlib
import errno
import fcntl
import hashlib
import os
import re
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path

import platformdirs

from .errors import HarnessError, InputError
from .manifest import FORMAT, MANIFEST, is_whole, seal

KEY = re.compile(r"[0-9a-f]{20}")
NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_NO_ACCESS = (errno.EACCES, errno.EROFS, errno.ENOTDIR, errno.EEXIST, errno.ENAMETOOLONG)
_NEARLY_FULL_BYTES = 16 << 20


def digest(*parts: str | bytes) -> str:
    """A cache key for these inputs."""
    summary = hashlib.sha256()
    for part in parts:
        summary.update(hashlib.sha256(os.fsencode(part)).digest())
    return summary.hexdigest()[:20]


def key_of(entry: Path) -> str:
    return entry.name.rpartition("-")[0]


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


class Cache:
    """Entries live at `<root>/<kind>/<key>-<format>/`, so versions of voldlab can share a root."""

    def __init__(self, root: Path | None = None) -> None:
        chosen = root or os.environ.get("VOLDLAB_CACHE") or platformdirs.user_cache_dir("voldlab")
        try:
            self.root = Path(chosen).expanduser().absolute()
        except RuntimeError:
            raise HarnessError(
                f"cannot find the home folder in the cache's path, {chosen}. "
                "Set VOLDLAB_CACHE to a folder that you can write."
            ) from None

    def folder(self, kind: str) -> Path:
        with self.explaining():
            (self.root / kind).mkdir(mode=0o700, parents=True, exist_ok=True)
        return self.root / kind

    def place(self, kind: str, key: str) -> Path:
        """Where the entry is, or would be."""
        return self.root / kind / f"{key}-{FORMAT}"

    def entry(self, kind: str, key: str, build: Callable[[Path], None]) -> Path:
        """The entry's folder. If it is missing or damaged, `build` first fills an empty one."""
        self.folder(kind)
        final = self.place(kind, key)
        with self.explaining():
            if not is_whole(final):
                with locked(_lock_of(final)):
                    if not is_whole(final):
                        _build_into(final, build)
            with contextlib.suppress(PermissionError):  # the entry belongs to another user
                os.utime(final)
        return final

    def find(self, kind: str, key: str) -> Path | None:
        """The entry's folder, if it is whole."""
        if not is_whole(final := self.place(kind, key)):
            return None
        with contextlib.suppress(PermissionError):
            os.utime(final)
        return final

    def entries(self, kind: str) -> list[Path]:
        """Most recently used first."""
        used = {}
        for manifest in self.folder(kind).glob(f"*-{FORMAT}/{MANIFEST}"):
            with contextlib.suppress(FileNotFoundError):
                used[manifest.parent] = manifest.parent.stat().st_mtime
        return sorted(used, key=used.__getitem__, reverse=True)

    def discard(self, entry: Path) -> bool:
        """Remove an entry and any half-built copy of it, unless it is being built just now."""
        try:
            with locked(_lock_of(entry), wait=False):
                (entry / MANIFEST).unlink(missing_ok=True)
                for folder in (entry, _scratch_of(entry)):
                    shutil.rmtree(folder, ignore_errors=True)
                _lock_of(entry).unlink()
        except BlockingIOError:
            return False
        return True

    def require_room(self, size: int) -> None:
        with self.explaining():
            self.root.mkdir(parents=True, exist_ok=True)
            if shutil.disk_usage(self.root).free < size:
                raise OSError(errno.ENOSPC, f"it needs {size >> 20} MiB, which is not free")

    @contextlib.contextmanager
    def explaining(self) -> Iterator[None]:
        """Turn a full or unwritable cache into a message that says what to do."""
        try:
            yield
        except OSError as error:
            if error.errno in NO_ROOM:
                fix = "Free some space (`voldlab cache prune --days 0`), or set"
            elif error.errno in _NO_ACCESS:
                fix = "Set"
            else:
                raise
            raise HarnessError(
                f"cannot write the cache in {self.root}: {error.strerror}. "
                f"{fix} VOLDLAB_CACHE to another folder."
            ) from error


def _lock_of(entry: Path) -> Path:
    return entry.with_name(f"{entry.name}.lock")


def _scratch_of(entry: Path) -> Path:
    return entry.with_name(f"{entry.name}.partial")


def _build_into(final: Path, build: Callable[[Path], None]) -> None:
    scratch = _scratch_of(final)
    shutil.rmtree(scratch, ignore_errors=True)
    scratch.mkdir()
    try:
        build(scratch)
        seal(scratch)
        shutil.rmtree(final, ignore_errors=True)
        scratch.rename(final)
    except Exception as error:
        # A tool or a guest that runs out of room may not say so. Look at the disk instead.
        is_full = shutil.disk_usage(final.parent).free < _NEARLY_FULL_BYTES
        if is_full and not isinstance(error, InputError):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC)) from error
        raise
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
