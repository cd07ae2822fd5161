"""Carrying a failure folder from one machine to another."""

import re
import zlib
from collections.abc import Mapping
from pathlib import Path

_NAME = re.compile(r"(media/)?\w[\w.-]*", re.ASCII)


def pack(folder: Path, limit: int) -> tuple[dict[str, bytes], list[str]]:
    """The packed files by name, and the names of those that `limit` bytes had no room for."""
    files, too_large = {}, []
    sizes = {path: path.stat().st_size for path in folder.rglob("*") if path.is_file()}
    for path in sorted(sizes, key=sizes.__getitem__):
        name, limit = str(path.relative_to(folder)), limit - sizes[path]
        if limit < 0:
            too_large.append(name)
        else:
            files[name] = zlib.compress(path.read_bytes(), 1)
    return files, too_large


def unpack(files: Mapping[str, bytes], folder: Path) -> None:
    for name, packed in files.items():
        if not _NAME.fullmatch(name):
            raise ValueError(f"a worker sent {name!r}, which is no part of a failure folder")
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_bytes(zlib.decompress(packed))
