"""A content-addressed cache that several processes may fill at once.

An entry is built under a lock in a scratch folder and then renamed into place, so it is either
whole or absent. Its manifest lets a later run notice files that were cut short or changed.
"""

import contextlib
import errno
import fcntl
import hashlib
import json
import os
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path

import platformdirs

from .errors import HarnessError

MANIFEST = "entry.json"
FORMAT = 1


def digest(*parts: str | bytes) -> str:
    """A cache key for these inputs."""
    summary = hashlib.sha256()
    for part in parts:
        summary.update(hashlib.sha256(os.fsencode(part)).digest())
    return summary.hexdigest()[:20]


@contextlib.contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold an exclusive lock, which the kernel drops if this process dies."""
    with path.open("a") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        yield


def seal(folder: Path) -> None:
    """Write the manifest that marks a folder as a whole entry."""
    (folder / MANIFEST).write_text(json.dumps({"format": FORMAT, "files": _survey(folder)}))


def is_whole(folder: Path) -> bool:
    try:
        manifest = json.loads((folder / MANIFEST).read_text())
        return bool(manifest == {"format": FORMAT, "files": _survey(folder)})
    except (OSError, ValueError):
        return False


def _survey(folder: Path) -> dict[str, list[int]]:
    files = (path for path in folder.rglob("*") if path.is_file() and path != folder / MANIFEST)
    found = {str(path.relative_to(folder)): path.stat() for path in files}
    return {name: [stat.st_size, stat.st_mtime_ns] for name, stat in found.items()}


class Cache:
    """Entries live at `<root>/<kind>/<key>/`."""

    def __init__(self, root: Path | None = None) -> None:
        chosen = root or os.environ.get("VOLDLAB_CACHE") or platformdirs.user_cache_dir("voldlab")
        self.root = Path(chosen).expanduser().absolute()

    def folder(self, kind: str) -> Path:
        with self.explaining():
            (self.root / kind).mkdir(mode=0o700, parents=True, exist_ok=True)
        return self.root / kind

    def entry(self, kind: str, key: str, build: Callable[[Path], None]) -> Path:
        """The entry's folder. If it is missing or damaged, `build` first fills an empty one."""
        final = self.folder(kind) / key
        with self.explaining():
            if not is_whole(final):
                with locked(final.with_name(f"{key}.lock")):
                    if not is_whole(final):
                        _build_into(final, build)
            os.utime(final)
        return final

    def entries(self, kind: str) -> list[Path]:
        """Most recently used first."""
        used = {}
        for manifest in self.folder(kind).glob(f"*/{MANIFEST}"):
            with contextlib.suppress(FileNotFoundError):
                used[manifest.parent] = manifest.parent.stat().st_mtime
        finished = (path for path in used if path.suffix != ".partial")
        return sorted(finished, key=used.__getitem__, reverse=True)

    def discard(self, entry: Path) -> None:
        with locked(entry.with_name(f"{entry.name}.lock")):
            (entry / MANIFEST).unlink(missing_ok=True)
            shutil.rmtree(entry, ignore_errors=True)

    @contextlib.contextmanager
    def explaining(self) -> Iterator[None]:
        """Turn a full or unwritable cache into a message that says what to do."""
        try:
            yield
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                fix = "Free some space (`voldlab cache prune`), or set"
            elif error.errno in (errno.EACCES, errno.EROFS, errno.ENOTDIR, errno.EEXIST):
                fix = "Set"
            else:
                raise
            raise HarnessError(
                f"cannot write the cache in {self.root}: {error.strerror}. "
                f"{fix} VOLDLAB_CACHE to another folder."
            ) from error


def _build_into(final: Path, build: Callable[[Path], None]) -> None:
    scratch = final.with_name(f"{final.name}.partial")
    shutil.rmtree(scratch, ignore_errors=True)
    scratch.mkdir()
    try:
        build(scratch)
        seal(scratch)
        shutil.rmtree(final, ignore_errors=True)
        scratch.rename(final)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
