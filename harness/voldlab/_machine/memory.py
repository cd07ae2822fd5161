"""A ready snapshot's RAM, kept as the pages in which it differs from the bare snapshot's.

QEMU needs the whole file, which is several times larger. That is an entry of its own, which the
cache drops first, and which is put together again far sooner than a mounter starts.
"""

import json
import os
import secrets
import shutil
import struct
from collections.abc import Callable
from pathlib import Path

from voldlab_images.cache import Cache, key_of
from voldlab_images.manifest import BLOCK, data_blocks, listing

RAM = "ram"

_CHANGES, _WHOLE = "ram.changes", "ram.json"
_PAGE = 4096
_PAGES = [slice(start, start + _PAGE) for start in range(0, BLOCK, _PAGE)]
# Each block that is not all zeros has its offset, a bit for each changed page, and those pages.
_HEADER = struct.Struct(">QH")


def split_off(cache: Cache, folder: Path, bare_ram: Path) -> Path:
    """Move the RAM out of a snapshot that is being built, and leave its changes there."""
    write_changes(bare_ram, folder / RAM, folder / _CHANGES)

    def move(entry: Path) -> None:
        shutil.move(folder / RAM, entry / RAM)

    whole = cache.entry("memory", secrets.token_hex(10), move)
    (folder / _WHOLE).write_text(json.dumps({"key": key_of(whole), **listing(whole)[RAM]}))
    return whole / RAM


def whole_ram(cache: Cache, folder: Path, bare_ram: Callable[[], Path]) -> Path | None:
    """The snapshot's RAM as one file. None if the bare snapshot that it came from has gone."""
    wanted = json.loads((folder / _WHOLE).read_text())

    def build(entry: Path) -> None:
        apply_changes(bare_ram(), folder / _CHANGES, entry / RAM)
        os.truncate(entry / RAM, wanted["size"])

    whole = cache.entry("memory", wanted["key"], build)
    return whole / RAM if listing(whole)[RAM]["sha256"] == wanted["sha256"] else None


def write_changes(old: Path, new: Path, changes: Path) -> None:
    with old.open("rb", buffering=0) as before, changes.open("wb") as output:
        for offset, block in data_blocks(new):
            was = os.pread(before.fileno(), BLOCK, offset)
            changed = [n for n, page in enumerate(_PAGES) if block[page] != was[page]]
            output.write(_HEADER.pack(offset, sum(1 << n for n in changed)))
            output.writelines(block[_PAGES[n]] for n in changed)


def apply_changes(old: Path, changes: Path, new: Path) -> None:
    """Zeros at the end of the new file are left off."""
    with old.open("rb") as before, changes.open("rb") as source, new.open("wb") as output:
        while header := source.read(_HEADER.size):
            offset, changed = _HEADER.unpack(header)
            block = bytearray(os.pread(before.fileno(), BLOCK, offset))
            for n, page in enumerate(_PAGES):
                if changed >> n & 1:
                    block[page] = source.read(_PAGE)
            output.seek(offset)
            output.write(block)
