"""Saving a failing state. A file that is already there is never replaced."""

import base64
import itertools
import os
import re
from pathlib import Path

from voldlab._errors import InputError

from .findings import Group, Saved
from .replay import copy_image


def require_folder(folder: Path) -> None:
    """Refuse one that cannot be made or written, before the slow work."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError(f"{nearest} is not a folder. Choose another place for the output.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"{nearest}: not writable. Choose another place for the output.")


def save(
    group: Group, image: Path, tmp: str, folder: Path, medium: str, check: str | None = None
) -> Saved:
    folder.mkdir(parents=True, exist_ok=True)
    stem = re.sub(r"[^A-Za-z0-9]+", "_", Path(medium).stem).strip("_")[:40] or "medium"
    for number in itertools.count(1):
        target = folder / f"{stem}_{number}.img"
        archive = target.with_suffix(".tmp.tar")
        if not os.path.lexists(archive) and _claim(target):
            break
    copy_image(image, target)
    if tmp:
        archive.write_bytes(base64.b64decode(tmp))
    return Saved(group, target, archive if tmp else None, check)


def _claim(path: Path) -> bool:
    try:
        path.touch(exist_ok=False)
    except FileExistsError:
        return False
    return True
