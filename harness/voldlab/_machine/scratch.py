"""A guest's folder for overlays and data disks. One that a killed run left is swept away later."""

import contextlib
import fcntl
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from voldlab_images.cache import Cache, locked

_PREFIX = "guest-"  # only what we made is ever swept


@contextlib.contextmanager
def without_new_guests(cache: Cache) -> Iterator[int]:
    """Sweep, and keep other guests from starting meanwhile. Yields how many are running."""
    parent = cache.folder("run")
    with cache.explaining(), locked(parent.with_suffix(".lock")):
        for folder in parent.glob(f"{_PREFIX}*"):
            _remove_if_abandoned(folder)
        yield len(list(parent.glob(f"{_PREFIX}*")))


@contextlib.contextmanager
def scratch_folder(cache: Cache) -> Iterator[Path]:
    with without_new_guests(cache):
        folder = Path(tempfile.mkdtemp(prefix=_PREFIX, dir=cache.folder("run")))
        claim = os.open(folder, os.O_RDONLY)
        fcntl.flock(claim, fcntl.LOCK_EX)
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)
        os.close(claim)


def _remove_if_abandoned(folder: Path) -> None:
    with contextlib.suppress(OSError):  # it is in use, or its owner is removing it
        claim = os.open(folder, os.O_RDONLY)
        try:
            fcntl.flock(claim, fcntl.LOCK_EX | fcntl.LOCK_NB)
            shutil.rmtree(folder)
        finally:
            os.close(claim)
