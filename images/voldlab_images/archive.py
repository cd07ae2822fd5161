"""Cache entries as one file, to carry a guest to a machine that cannot build it.

It is a zip file. `export.json` lists each entry's files with their sizes and checksums, and member
N holds the Nth file as (offset, block) pairs, so that a sparse disk costs only its data. Members'
names never become paths. `guests` gives the identity of the base system for each recipe's key.
"""

import contextlib
import functools
import json
import os
import re
import zipfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any, cast

from .cache import KEY, Cache, key_of
from .entries import Kind
from .errors import InputError
from .identity import PACKAGE_LIST, choose_base, identity
from .manifest import BLOCK, checksum, data_blocks, is_whole, listing

FORMAT = 1
KINDS = ("base", "media")  # other kinds are quick to rebuild, and hold the cache's SSH keys
MAX_INDEX_BYTES = 4 << 20
MAX_FILE_BYTES = 16 << 40

_INDEX = "export.json"
_PATH = re.compile(r"(\w[\w.+-]{0,99}/){0,8}\w[\w.+-]{0,99}", re.ASCII)
_BROKEN = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, KeyError, TypeError, ValueError)


@dataclass(frozen=True)
class Packed:
    kind: Kind
    key: str
    files: Sequence[Mapping[str, Any]]  # each has name, member, size, sha256 and executable


@dataclass(frozen=True)
class _Index:
    entries: Sequence[Packed]
    guests: Mapping[str, str]
    made_by: str


def export_entries(
    entries: Sequence[Path], target: Path, made_by: str, bases: Mapping[str, Path] | None = None
) -> None:
    """Write the entries, and the base systems that `bases` gives for each recipe's key.

    An existing target is replaced only when the new file is complete.
    """
    guests = {recipe: key_of(base) for recipe, base in (bases or {}).items()}
    entries = [*(bases or {}).values(), *entries]
    scratch = target.with_name(f".{target.name}.{os.getpid()}")
    try:
        with zipfile.ZipFile(scratch, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            packed = [vars(_pack(archive, entry)) for entry in dict.fromkeys(entries)]
            index = {"format": FORMAT, "voldlab": made_by, "guests": guests, "entries": packed}
            archive.writestr(_INDEX, json.dumps(index, indent=1))
        scratch.replace(target)
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()


def _pack(archive: zipfile.ZipFile, entry: Path) -> Packed:
    files = []
    for name, facts in listing(entry).items():
        member = str(len(archive.namelist()))
        with archive.open(member, "w", force_zip64=True) as stream:
            for offset, block in data_blocks(entry / name):
                stream.write(offset.to_bytes(8) + block)
        files.append({"name": name, "member": member, **facts})
    return Packed(cast(Kind, entry.parent.name), key_of(entry), files)


def import_entries(source: Path, cache: Cache) -> tuple[list[Path], str]:
    """Add the entries that the cache lacks, and use the file's base systems from now on.

    Returns all the entries in the file, and the version of voldlab that made it.
    """
    if not source.is_file() or not os.access(source, os.R_OK):
        raise InputError(f"{source} is no file that can be read. Check the path.")
    try:
        with zipfile.ZipFile(source) as archive:
            index = _read_index(archive, source)
            _require_room(archive, index.entries, cache)
            added = [
                cache.entry(entry.kind, entry.key, functools.partial(_unpack, archive, entry))
                for entry in index.entries
            ]
    except InputError:
        raise
    except _BROKEN as error:
        raise InputError(
            f"{source} is damaged, or was not made by `voldlab cache export` ({error}). "
            "Export or copy it again."
        ) from None
    for held in added:
        cache.mark(held, "imported")
    for recipe, guest in index.guests.items():
        choose_base(cache, recipe, cache.place("base", guest))
    return added, index.made_by


def _read_index(archive: zipfile.ZipFile, source: Path) -> _Index:
    with archive.open(_INDEX) as stream:
        index = json.loads(stream.read(MAX_INDEX_BYTES))
    if index["format"] != FORMAT:
        raise InputError(
            f"{source} has export format {index['format']!r}, and this voldlab reads {FORMAT}. "
            "Upgrade voldlab."
        )
    entries = [Packed(**entry) for entry in index["entries"]]
    for entry in entries:
        if entry.kind not in KINDS or not KEY.fullmatch(entry.key):
            raise ValueError(f"it holds an entry {entry.kind!r}, {entry.key!r}")
        names = [file["name"] for file in entry.files]
        folders = {str(parent) for name in names for parent in Path(name).parents}
        for name, size in ((file["name"], file["size"]) for file in entry.files):
            if not _PATH.fullmatch(name) or name in folders or not 0 <= size <= MAX_FILE_BYTES:
                raise ValueError(f"it holds a file {name!r} of {size} bytes")
    bases = {entry.key: _package_list_checksum(entry) for entry in entries if entry.kind == "base"}
    if "guests" in index:
        guests = dict(index["guests"])
    else:  # voldlab 0.1 used the recipe alone as the key
        guests = {recipe: identity(recipe, packages) for recipe, packages in bases.items()}
        bases = {guests[recipe]: packages for recipe, packages in bases.items()}
        entries = [replace(e, key=guests[e.key]) if e.kind == "base" else e for e in entries]
    expected = {identity(recipe, bases[guest]) for recipe, guest in guests.items()}
    if not all(map(KEY.fullmatch, guests)) or expected != bases.keys():
        raise ValueError("a guest's identity does not match its packages")
    return _Index(entries, guests, str(index["voldlab"]))


def _package_list_checksum(base: Packed) -> str:
    return str({file["name"]: file["sha256"] for file in base.files}[PACKAGE_LIST])


def _require_room(archive: zipfile.ZipFile, entries: Sequence[Packed], cache: Cache) -> None:
    missing = (entry for entry in entries if not is_whole(cache.place(entry.kind, entry.key)))
    needed = sum(archive.getinfo(f["member"]).file_size for entry in missing for f in entry.files)
    cache.require_room(needed)


def _unpack(archive: zipfile.ZipFile, entry: Packed, folder: Path) -> None:
    for file in entry.files:
        path = folder / file["name"]
        path.parent.mkdir(parents=True, exist_ok=True)
        with archive.open(file["member"]) as stream, path.open("wb") as target:
            target.truncate(file["size"])
            if checksum(_copy_blocks(stream, target, file["size"])) != file["sha256"]:
                raise ValueError(f"{file['name']} does not match its checksum")
        path.chmod(0o755 if file["executable"] else 0o644)


def _copy_blocks(stream: IO[bytes], target: IO[bytes], size: int) -> Iterator[tuple[int, bytes]]:
    while pair := stream.read(8 + BLOCK):
        offset, block = int.from_bytes(pair[:8]), pair[8:]
        if offset + len(block) > size:
            raise ValueError("a block lies beyond the end of its file")
        target.seek(offset)
        target.write(block)
        yield offset, block
