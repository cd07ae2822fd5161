"""Whether all that one folder holds is still in another, within bounds that keep it quick."""

import collections
import contextlib
import os
import stat
from typing import Any

_BLOCK = 1 << 16
MAX_NAMES = 100_000  # looked for, from the top down
MAX_OPENED = 2_000  # of those, how many are looked into
MAX_BYTES = 64 << 20  # read from those that have kept their time


def compare(before: str, after: str, changed: list[str]) -> dict[str, Any]:
    """`harm` says what became of each path. What cannot be read in `before` is not judged.

    `files` counts those that were looked for, and `is_whole` says that no bound was met.
    """
    harm, found, is_whole = _find_names(before, after, set(changed))
    chosen = _sample(list(found), MAX_OPENED)
    statuses = {}
    for path in chosen:
        with contextlib.suppress(OSError):
            statuses[path] = os.lstat(os.path.join(before, path))
    is_whole &= len(chosen) == len(found)
    budget = MAX_BYTES
    # The smallest first, so that each leaves what it does not need of its share to the others.
    for done, path in enumerate(sorted(statuses, key=lambda path: statuses[path].st_size)):
        old = statuses[path]
        share = min(old.st_size, budget // (len(statuses) - done))
        budget -= share
        is_whole &= share == old.st_size
        try:
            fate = _fate(os.path.join(before, path), os.path.join(after, path), old, share)
        except OSError as error:
            fate = f"cannot be read ({error.strerror})"
        if fate:
            harm[path] = fate
    return {"harm": harm, "files": list(found.values()).count(False), "is_whole": is_whole}


def _find_names(
    before: str, after: str, changed: set[str]
) -> tuple[dict[str, str], dict[str, bool], bool]:
    """What is missing, whether each of the rest is a folder, and whether that was all."""
    harm: dict[str, str] = {}
    found: dict[str, bool] = {}
    pending = collections.deque([""])
    while pending and len(found) < MAX_NAMES:
        folder = pending.popleft()
        try:
            old = _listing(os.path.join(before, folder))
        except OSError:
            continue
        try:
            new = _listing(os.path.join(after, folder))
        except OSError as error:
            harm[folder] = f"cannot be read ({error.strerror})"
            continue
        for name, is_folder in sorted(old.items()):
            if (path := os.path.join(folder, name)) in changed:
                continue
            if new.get(name) != is_folder:
                harm[path] = "is gone"
                continue
            found[path] = is_folder
            if is_folder:
                pending.append(path)
    return harm, found, not pending


def _listing(folder: str) -> dict[str, bool]:
    with os.scandir(folder) as entries:
        return {entry.name: entry.is_dir(follow_symlinks=False) for entry in entries}


def _sample(paths: list[str], count: int) -> list[str]:
    """Half are those nearest the top, and the others are spread evenly over the rest."""
    if len(paths) <= count:
        return paths
    top, rest = paths[: count // 2], paths[count // 2 :]
    spread = count - len(top)
    return top + [rest[step * len(rest) // spread] for step in range(spread)]


def _fate(before: str, after: str, old: os.stat_result, share: int) -> str | None:
    new = os.lstat(after)
    if (old.st_mode, old.st_uid, old.st_gid) != (new.st_mode, new.st_uid, new.st_gid):
        return f"was {_rights(old)}, and is {_rights(new)}"
    if stat.S_ISLNK(old.st_mode) and os.readlink(before) != os.readlink(after):
        return "leads elsewhere"
    if not stat.S_ISREG(old.st_mode):
        return None
    if old.st_size != new.st_size:
        return f"had {old.st_size:,} bytes, and has {new.st_size:,}"
    share = share if old.st_mtime_ns == new.st_mtime_ns else old.st_size
    return None if _is_same(before, after, old.st_size, share) else "has other content"


def _rights(status: os.stat_result) -> str:
    return f"{stat.filemode(status.st_mode)} {status.st_uid}:{status.st_gid}"


def _is_same(before: str, after: str, size: int, share: int) -> bool:
    """Reads about `share` bytes of each, in blocks spread from the first to the last."""
    blocks = -(-size // _BLOCK)
    count = min(blocks, max(-(-share // _BLOCK), 2))
    for step in range(count):
        offset = step * (blocks - 1) // max(count - 1, 1) * _BLOCK
        try:
            wanted = _block(before, offset)
        except OSError:
            continue
        if _block(after, offset) != wanted:
            return False
    return True


def _block(path: str, offset: int) -> bytes:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        return os.pread(descriptor, _BLOCK, offset)
    finally:
        os.close(descriptor)
