"""Download, DCIM and the other folders that Android makes on the primary storage."""

import logging
import os

from vold.common.errors import describe
from vold.daemon.user_directories import FOLDERS_MADE
from vold.kernel.directories import open_directory

_NAMES = """Alarms Audiobooks DCIM Documents Download Movies Music Notifications Pictures Podcasts
Recordings Ringtones"""

log = logging.getLogger("vold")


def make_once(root: str, user_id: int, storage: str, mode: int | None = None) -> None:
    """Make them in `root`, once for each user and storage: one that is deleted stays deleted.

    A failure is only logged, so that a full or write-protected disk still mounts.
    """
    marker = f"{FOLDERS_MADE}/{user_id}/{storage}"
    if os.path.exists(marker):
        return
    try:
        with open_directory(root) as parent:
            present = {name.lower() for name in os.listdir(parent)}
            for name in (name for name in _NAMES.split() if name.lower() not in present):
                os.mkdir(name, 0o775, dir_fd=parent)
                if mode is not None:
                    with open_directory(f"{root}/{name}") as made:
                        os.fchmod(made, mode)
        os.makedirs(marker, 0o700, exist_ok=True)
    except OSError as error:
        log.warning("Failed to make the standard folders: %s", describe(error))
