"""Measuring, copying and emptying directory trees, a slice at a time. No symlink is followed."""

import errno
import os
import stat
from collections.abc import Iterable, Iterator
from contextlib import closing
from typing import NamedTuple

from vold.common.slices import Slices
from vold.common.walk import Cursor, Kind, Step, emptying, walk
from vold.kernel.directories import path_of

_CHUNK = 1 << 20
_BLOCK = 4096
_ENTRY_WEIGHT = _CHUNK // 32  # the work of making one entry, in bytes of copying


class Size(NamedTuple):
    entries: int
    space: int  # about how many bytes a copy takes up. Holes stay holes
    data: int


def measure(roots: Iterable[str]) -> Size:
    entries = space = data = 0
    for root in roots:
        for step in walk(root):
            if step.kind is not Kind.DIRECTORY_DONE:
                status = os.lstat(step.name, dir_fd=step.at.fd)
                entries += 1
                space += status.st_blocks * 512 + _BLOCK
                if step.kind is Kind.FILE:
                    data += min(status.st_size, status.st_blocks * 512)
    return Size(entries, space, data)


def copying(sources: list[str], size: Size, targets: list[str], copied: set[int]) -> Slices[float]:
    """Copy with owners, modes, times and extended attributes. Yields the fraction done.

    Notes in `copied` what `removing` may then remove.
    """

    def work() -> Iterator[int]:
        for source, target in zip(sources, targets, strict=True):
            with closing(Cursor(target)) as copy:
                for step in walk(source):
                    copied.add(_fingerprint(step))
                    yield from _copy(step, copy)

    return _fractions(work(), size.data + _ENTRY_WEIGHT * size.entries)


def removing(roots: list[str], size: Size, only: set[int] | None = None) -> Slices[float]:
    def spares(step: Step) -> bool:
        return only is not None and _fingerprint(step) not in only

    work = (_ENTRY_WEIGHT for root in roots for _ in emptying(root, spares))
    return _fractions(work, _ENTRY_WEIGHT * size.entries)


def _fingerprint(step: Step) -> int:
    """Differs for an entry that is new, and for a file that has been written since."""
    status = os.lstat(step.name, dir_fd=step.at.fd)
    content = (status.st_mtime_ns, status.st_size) if step.kind is Kind.FILE else ()
    return hash((status.st_ino, step.name, *content))


def _fractions(work: Iterator[int], total: int) -> Slices[float]:
    done = reported = 0
    for amount in work:
        done += amount
        if done - reported >= min(_CHUNK, total // 8):
            reported = done
            yield done / max(total, done)


def _copy(step: Step, copy: Cursor) -> Iterator[int]:
    kind, name, original = step
    if kind is Kind.DIRECTORY:  # its attributes come last: filling it would change its time
        os.mkdir(name, 0o700, dir_fd=copy.fd)
        copy.down(name)
        return
    if kind is Kind.DIRECTORY_DONE:
        copy.up()
    source, target = path_of(original.fd, name), path_of(copy.fd, name)
    status = os.lstat(source)
    if kind is Kind.FILE:
        yield from _copy_data(source, status.st_size, target)
    elif stat.S_ISLNK(status.st_mode):
        os.symlink(os.readlink(source), target)
    elif kind is Kind.SPECIAL:
        os.mknod(target, status.st_mode, status.st_rdev)
    os.lchown(target, status.st_uid, status.st_gid)
    if not stat.S_ISLNK(status.st_mode):
        _copy_attributes(source, target)
        os.chmod(target, stat.S_IMODE(status.st_mode), follow_symlinks=False)
    os.utime(target, ns=(status.st_atime_ns, status.st_mtime_ns), follow_symlinks=False)
    yield _ENTRY_WEIGHT


def _copy_data(source: bytes, size: int, target: bytes) -> Iterator[int]:
    def open_no_link(path: str, flags: int) -> int:
        return os.open(path, flags | os.O_NOFOLLOW | os.O_NONBLOCK, 0o600)

    with (
        open(source, "rb", 0, opener=open_no_link) as original,
        open(target, "xb", opener=open_no_link) as copy,
    ):
        for start, end in _extents(original.fileno(), size):
            copy.seek(start)
            for offset in range(start, end, _CHUNK):
                wanted = min(_CHUNK, end - offset)
                if len(data := os.pread(original.fileno(), wanted, offset)) != wanted:
                    name = os.fsdecode(os.path.basename(source))
                    raise OSError(errno.EIO, "reading it stopped short", name)
                yield copy.write(data)
        copy.truncate(size)


def _extents(fd: int, size: int) -> Iterator[tuple[int, int]]:
    end = 0
    while end < size:
        try:
            start = os.lseek(fd, end, os.SEEK_DATA)
        except OSError as error:
            if error.errno != errno.ENXIO:  # the rest is a hole
                raise
            return
        yield start, (end := os.lseek(fd, start, os.SEEK_HOLE))


def _copy_attributes(source: bytes, target: bytes) -> None:
    wanted = os.listxattr(source, follow_symlinks=False)
    for name in set(os.listxattr(target, follow_symlinks=False)).difference(wanted):  # inherited
        os.removexattr(target, name, follow_symlinks=False)
    for name in wanted:
        value = os.getxattr(source, name, follow_symlinks=False)
        os.setxattr(target, name, value, follow_symlinks=False)
