"""Telling a removed user's directories from those of the next user with that number.

Each user has a random mark, which their directories on adopted volumes carry. A card may be away
when a user is removed, and that mark is then the only ground for deleting anything on it.
"""

import contextlib
import errno
import os

from vold.common.durable import sync_folder

_FOLDER = "/data/misc/vold/user_marks"
_ATTRIBUTE = "trusted.vold.user"


def put(directory: str, user_id: int) -> None:
    if _mark_on(directory) is None:
        os.setxattr(directory, _ATTRIBUTE, _mark_of(user_id).encode(), follow_symlinks=False)


def retire(user_id: int) -> None:
    with contextlib.suppress(FileNotFoundError):
        link = f"{_FOLDER}/{user_id}"
        os.rename(link, f"{_FOLDER}/removed.{os.readlink(link)}")
        sync_folder(_FOLDER)


def is_a_removed_users(directory: str) -> bool:
    return (mark := _mark_on(directory)) is not None and os.path.islink(f"{_FOLDER}/removed.{mark}")


def _mark_of(user_id: int) -> str:
    """It is kept as a link's target, which appears whole and only once."""
    os.makedirs(_FOLDER, 0o700, exist_ok=True)
    with contextlib.suppress(FileExistsError):
        os.symlink(os.urandom(8).hex(), f"{_FOLDER}/{user_id}")
        sync_folder(_FOLDER)
    return os.readlink(f"{_FOLDER}/{user_id}")


def _mark_on(directory: str) -> str | None:
    try:
        return os.fsdecode(os.getxattr(directory, _ATTRIBUTE, follow_symlinks=False))
    except OSError as error:
        if error.errno != errno.ENODATA:
            raise
        return None
