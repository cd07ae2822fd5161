"""What stands between a checker and its volume, so that no write follows a read that failed.

Left alone, e2fsck overwrites a block that it could not read, and fsck.exfat frees the clusters of
a directory that it could not list. Neither has an option against that. So they get a file whose
reads and writes pass through vold, and the first error ends the check.
"""

import contextlib
import errno
import os
from collections.abc import Iterator
from dataclasses import dataclass

from vold.kernel import block, fuse_file


class Disguise:
    """Hides from a checker what is sound but would upset it. This one hides nothing."""

    def put_on(self, offset: int, data: bytes) -> bytes:
        """What the checker reads for these bytes, which start at a multiple of 4 KiB."""
        return data

    def take_off(self, offset: int, data: bytes) -> bytes:
        """What the volume gets when the checker writes these pages."""
        return data


@dataclass(frozen=True)
class Gate:
    node: str
    read_only: bool
    disguise: Disguise

    def serve(self, connection: int) -> None:
        """Raises the volume's first error. The connection is closed in any case."""
        with contextlib.ExitStack() as stack:
            stack.callback(os.close, connection)
            fd = os.open(self.node, os.O_EXCL | (os.O_RDONLY if self.read_only else os.O_RDWR))
            stack.callback(os.close, fd)
            os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_RANDOM)  # the file reads ahead already
            fuse_file.serve(connection, _Passage(fd, self.disguise))


class _Passage:
    def __init__(self, fd: int, disguise: Disguise) -> None:
        self._fd, self._disguise = fd, disguise
        self.size = os.lseek(fd, 0, os.SEEK_END)

    def read(self, offset: int, length: int) -> bytes:
        with _failing_as(f"reading the volume at byte {offset}"):
            data = block.read_at(self._fd, length, offset)
            if len(data) < min(length, self.size - offset):
                raise OSError(errno.EIO, "it has shrunk")
        return self._disguise.put_on(offset, data)

    def write(self, offset: int, data: bytes) -> None:
        data = self._disguise.take_off(offset, data)
        with _failing_as(f"writing the volume at byte {offset}"):
            while data:
                done = os.pwrite(self._fd, data, offset)
                data, offset = data[done:], offset + done

    def sync(self) -> None:
        with _failing_as("writing the volume"):
            os.fsync(self._fd)


@contextlib.contextmanager
def _failing_as(work: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, f"{work} failed ({error.strerror})") from None
