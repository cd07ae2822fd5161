"""A guest's folder for overlays and data disks. One that a killed run left is swept away later."""

import contextlib
import fcntl
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from voldlab_images.cache import Cache, locked


@contextlib.contextmanager
def scratch_folder(cache: Cache) -> Iterator[Path]:
    parent = cache.folder("run")
    with cache.explaining(), locked(parent.with_suffix(".lock")):
        for folder in parent.iterdir():
            _remove_if_abandoned(folder)
        folder = Path(tempfile.mkdtemp(dir=parent))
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
