"""Reading compressed files and archives, a chunk at a time."""

import bz2
import lzma
import os
import re
import subprocess
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Generator, Iterator
from pathlib import Path, PurePosixPath
from typing import IO, Protocol

from voldlab._errors import InputError
from voldlab._text import printable
from voldlab_images.tools import require

from ..sizes import MIB
from .limit import Limit
from .xz_index import xz_size

_DAMAGED = (
    *(EOFError, OSError, RuntimeError, ValueError),
    *(MemoryError, OverflowError),  # from a header with an absurd length
    *(lzma.LZMAError, zlib.error, tarfile.TarError, zipfile.BadZipFile),
)


def unpacked_chunks(
    kind: str, source: Path, origin: Path, limit: Limit
) -> Generator[bytes, None, None]:
    """The data in `source`. Errors name `origin`, the file that the user gave."""
    try:
        with source.open("rb") as file:
            yield from _READERS[kind](file, limit)
    except InputError:
        raise
    except _DAMAGED as error:
        raise InputError(
            printable(
                f"{origin}: the {kind} data is damaged or cut short ({error}). Copy it again."
            )
        ) from None
    except _NotOneFile as error:
        raise InputError(
            f"{origin}: the archive holds {error} files. Unpack it, and name the image."
        ) from None


class _NotOneFile(Exception):
    pass


class _Decompressor(Protocol):
    @property
    def eof(self) -> bool: ...
    @property
    def needs_input(self) -> bool: ...
    @property
    def unused_data(self) -> bytes: ...
    def decompress(self, data: bytes, max_length: int) -> bytes: ...


class _GzipDecompressor:
    """zlib behind the interface that lzma and bz2 share."""

    def __init__(self) -> None:
        self._zlib = zlib.decompressobj(wbits=16 + zlib.MAX_WBITS)
        self.eof, self.needs_input, self.unused_data = False, True, b""

    def decompress(self, data: bytes, max_length: int) -> bytes:
        chunk = self._zlib.decompress(self._zlib.unconsumed_tail + data, max_length)
        self.eof, self.unused_data = self._zlib.eof, self._zlib.unused_data
        self.needs_input = len(chunk) < max_length
        return chunk


def _streams(
    file: IO[bytes], new: Callable[[], _Decompressor], magic: bytes, allow_trailer: bool
) -> Iterator[bytes]:
    """Every stream in the file, as the format's own tool reads them.

    Python's file classes differ from the tools: they stop in silence at padding or at a damaged
    later stream, and gzip's refuses the metadata that OpenWrt appends to its images.
    """
    while True:
        decompressor = new()
        while not decompressor.eof:
            data = file.read(MIB // 16) if decompressor.needs_input else b""
            if decompressor.needs_input and not data:
                raise EOFError("it ends inside a stream")
            yield decompressor.decompress(data, MIB)
        file.seek(file.tell() - len(decompressor.unused_data))
        padding = _skip_zeros(file)
        following = file.read(len(magic))
        file.seek(file.tell() - len(following))
        if not allow_trailer and (padding % 4 or not magic.startswith(following)):
            raise EOFError("a stream is followed by something else")
        if not following or not magic.startswith(following):
            return


def _skip_zeros(file: IO[bytes]) -> int:
    start = file.tell()
    while (block := file.read(4096)) and not block.lstrip(b"\0"):
        pass
    return file.seek(file.tell() - len(block.lstrip(b"\0"))) - start


def _chunks(reader: IO[bytes] | None) -> Iterator[bytes]:
    assert reader
    while chunk := reader.read(MIB):
        yield chunk


def _xz(file: IO[bytes], limit: Limit) -> Iterator[bytes]:
    limit.check_data(xz_size(file))
    file.seek(0)
    return _streams(file, lzma.LZMADecompressor, b"\xfd7zXZ\0", allow_trailer=False)


def _zstd(file: IO[bytes], limit: Limit) -> Iterator[bytes]:
    pipe, program = subprocess.PIPE, require("zstd")
    # The listing has a size unless the file was packed from a pipe.
    listing = subprocess.run(
        [program, "-lv", "--", os.path.realpath(file.name)], capture_output=True
    )
    if stated := re.search(rb"(?m)^Decompressed Size: .*\((\d+) B\)$", listing.stdout):
        limit.check_data(int(stated[1]))
    command = [program, "--decompress", "--stdout", "--quiet", "--long=31"]
    with subprocess.Popen(command, stdin=file, stdout=pipe, stderr=pipe) as zstd:
        assert zstd.stderr
        yield from _chunks(zstd.stdout)
        complaint = zstd.stderr.read().decode(errors="replace")
    if zstd.returncode:
        raise EOFError(complaint.rpartition(":")[2].strip())


def _image_among(names: list[str]) -> int:
    """Hidden files are notes on the image, such as Etcher's .meta folder or macOS's forks."""

    def is_hidden(name: str) -> bool:
        parts = PurePosixPath(name).parts
        return any(part == "__MACOSX" or (part[0] == "." and part != "..") for part in parts)

    found = [index for index, name in enumerate(names) if len(names) == 1 or not is_hidden(name)]
    if len(found) != 1:
        raise _NotOneFile(len(found) or len(names))
    return found[0]


def _tar(file: IO[bytes], limit: Limit) -> Iterator[bytes]:
    with tarfile.open(fileobj=file, mode="r:") as archive:
        files = [member for member in archive if member.isfile()]
        image = files[_image_among([member.name for member in files])]
        limit.check_data(image.size)
        yield from _chunks(archive.extractfile(image))


def _zip(file: IO[bytes], limit: Limit) -> Iterator[bytes]:
    with zipfile.ZipFile(file) as archive:
        files = [member for member in archive.infolist() if not member.filename.endswith("/")]
        image = files[_image_among([member.filename for member in files])]
        limit.check_data(image.file_size)
        with archive.open(image) as reader:
            yield from _chunks(reader)


_READERS: dict[str, Callable[[IO[bytes], Limit], Iterator[bytes]]] = {
    "xz": _xz,
    "gzip": lambda file, _: _streams(file, _GzipDecompressor, b"\x1f\x8b", allow_trailer=True),
    "bzip2": lambda file, _: _streams(file, bz2.BZ2Decompressor, b"BZh", allow_trailer=True),
    "zstd": _zstd,
    "tar": _tar,
    "zip": _zip,
}
