"""Where each user's keys for the adopted volumes are kept, and forgetting them."""

import glob
import os

from vold.common.durable import sync_folder
from vold.common.interface import StorageFlag

from . import keyring, keystore

_FORGOTTEN = ".forgotten"  # beside a DE key: the CE key was out of reach, and has still to go


def misc_of(user_id: int, kind: StorageFlag) -> str:
    return f"/data/misc_{'ce' if kind == StorageFlag.CE else 'de'}/{user_id}"


def path_of(user_id: int, kind: StorageFlag, fs_uuid: str) -> str:
    return f"{misc_of(user_id, kind)}/vold/volume_keys/{fs_uuid}"


def destroy(fs_uuid: str | None) -> None:
    """Those of one volume, or with None of all. A locked user's CE keys go at the next unlock."""
    pattern = glob.escape(fs_uuid.lower()) if fs_uuid else "*"
    for user_id in keyring.users_with(StorageFlag.DE):
        is_locked = keyring.identifier_of(user_id, StorageFlag.CE) is None
        for kind in (StorageFlag.CE, StorageFlag.DE):
            for path in glob.glob(f"{path_of(user_id, kind, pattern)}/"):
                path = path.rstrip("/")
                if is_locked and kind == StorageFlag.DE:
                    open(path + _FORGOTTEN, "wb").close()
                    sync_folder(os.path.dirname(path))
                keystore.destroy(path)


def finish_forgetting(user_id: int) -> None:
    for note in glob.glob(path_of(user_id, StorageFlag.DE, f"*{_FORGOTTEN}")):
        fs_uuid = os.path.basename(note).removesuffix(_FORGOTTEN)
        keystore.destroy(path_of(user_id, StorageFlag.CE, fs_uuid))
        os.unlink(note)
