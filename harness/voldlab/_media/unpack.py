"""Turning a compressed, archived or qcow2 image into a sparse raw file."""

import bz2
import contextlib
import gzip
import lzma
import os
import struct
import subprocess
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Generator, Iterator
from pathlib import Path
from typing import IO, Any

from voldlab_images.tools import require, run_tool

from .._errors import HarnessError, InputError
from .._text import printable
from .disk_image import container_of
from .sizes import MAX_DISK_SIZE, MIB, format_size, parse_size
from .sparse import write_nonzero

DEFAULT_LIMIT = "64GiB"
LIMIT_VARIABLE = "VOLDLAB_UNPACK_LIMIT"
MAX_LAYERS = 3

_QCOW2_HEADER = struct.Struct(">4sIQIIQI36xQ")
_QCOW2_EXTERNAL_DATA = 1 << 2
_BROKEN = (EOFError, lzma.LZMAError, zlib.error, tarfile.TarError, zipfile.BadZipFile)


def unpack(origin: Path, target: Path) -> None:
    source, layer = origin, target.with_name("layer")
    for depth in range(MAX_LAYERS + 1):
        with source.open("rb") as file:
            head = file.read(4096)
        if not head:
            raise InputError(f"{origin} unpacks to nothing. Did the step that writes it fail?")
        kind = container_of(head, origin)
        if kind is None:
            return
        if kind == "qcow2":
            # What a qcow2 holds is the disk itself, whatever its first bytes look like.
            _convert_qcow2(head, source, layer, origin)
            layer.replace(target)
            return
        if depth < MAX_LAYERS:
            _expand(kind, source, layer, origin)
            source = layer.replace(target)
    raise InputError(f"{origin} is packed more than {MAX_LAYERS} times over. Unpack it first.")


def _limit() -> int:
    try:
        return parse_size(os.environ.get(LIMIT_VARIABLE) or DEFAULT_LIMIT)
    except ValueError as error:
        raise InputError(f"{LIMIT_VARIABLE}: {error}.") from None


def _expand(kind: str, source: Path, target: Path, origin: Path) -> None:
    limit, size = _limit(), 0
    with target.open("wb") as writer, contextlib.closing(_chunks(kind, source, origin)) as chunks:
        for chunk in chunks:
            if size + len(chunk) > limit:
                raise InputError(
                    f"{origin} unpacks to more than {format_size(limit)}. "
                    f"Unpack it yourself, or raise {LIMIT_VARIABLE}."
                )
            write_nonzero(writer.fileno(), chunk, size)
            size += len(chunk)
        writer.truncate(size)


def _chunks(kind: str, source: Path, origin: Path) -> Generator[bytes, None, None]:
    try:
        with _OPENERS[kind](source) as reader:
            while chunk := reader.read(MIB):
                yield chunk
    except (*_BROKEN, OSError, RuntimeError) as error:
        raise InputError(
            printable(
                f"{origin}: the {kind} data is damaged or cut short ({error}). Copy it again."
            )
        ) from None
    except LookupError as error:
        raise InputError(
            f"{origin}: the archive holds {error} files. Unpack it, and name the image."
        ) from None


@contextlib.contextmanager
def _open_zstd(path: Path) -> Iterator[IO[bytes]]:
    command = [require("zstd"), "--decompress", "--stdout", "--quiet", "--long=31"]
    pipe = subprocess.PIPE
    with (
        path.open("rb") as file,
        subprocess.Popen(command, stdin=file, stdout=pipe, stderr=pipe) as zstd,
    ):
        assert zstd.stdout and zstd.stderr
        yield zstd.stdout
        complaint = zstd.stderr.read().decode(errors="replace")
    if zstd.returncode:
        raise EOFError(complaint.rpartition(":")[2].strip())


@contextlib.contextmanager
def _open_tar(path: Path) -> Iterator[IO[bytes] | None]:
    with tarfile.open(path, "r:") as archive:
        files = [member for member in archive if member.isfile()]
        if len(files) != 1:
            raise LookupError(len(files))
        yield archive.extractfile(files[0])


@contextlib.contextmanager
def _open_zip(path: Path) -> Iterator[IO[bytes]]:
    with zipfile.ZipFile(path) as archive:
        members = (member for member in archive.infolist() if not member.is_dir())
        files = [member for member in members if not member.filename.startswith("__MACOSX/")]
        if len(files) != 1:
            raise LookupError(len(files))
        with archive.open(files[0]) as reader:
            yield reader


_OPENERS: dict[str, Callable[[Path], Any]] = {
    "xz": lzma.open,
    "gzip": gzip.open,
    "bzip2": bz2.open,
    "zstd": _open_zstd,
    "tar": _open_tar,
    "zip": _open_zip,
}


def _convert_qcow2(head: bytes, source: Path, target: Path, origin: Path) -> None:
    # The header is read here because even `qemu-img info` opens the files that it names.
    _, version, backing, _, _, size, encrypted, features = _QCOW2_HEADER.unpack_from(
        head.ljust(_QCOW2_HEADER.size, b"\0")
    )
    if backing or (version >= 3 and features & _QCOW2_EXTERNAL_DATA):
        raise InputError(
            f"{origin} points at another file on this host, which voldlab will not open. "
            "If you trust it, flatten it with `qemu-img convert -O qcow2`."
        )
    if encrypted:
        raise InputError(f"{origin} is an encrypted qcow2. Decrypt it with `qemu-img convert`.")
    if not 0 < size <= MAX_DISK_SIZE:
        limit = format_size(MAX_DISK_SIZE)
        raise InputError(f"{origin} holds {format_size(size)}; a disk is 1 sector to {limit}.")
    require("qemu-img")
    try:
        run_tool("qemu-img", "convert", "-f", "qcow2", "-O", "raw", source.absolute(), target)
    except HarnessError as error:
        if "while writing" in str(error):
            raise
        cause = printable(str(error).splitlines()[-1])
        raise InputError(f"{origin}: cannot read this qcow2 ({cause}). Copy it again.") from None
