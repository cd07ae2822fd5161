"""Which users' keys the kernel holds for /data. The record survives a restart of vold."""

import asyncio
import contextlib
import errno
import os

from vold.common import properties
from vold.common.interface import StorageFlag
from vold.common.work import blocking, within
from vold.kernel import fscrypt

_IDENTIFIERS = "/run/vold"  # not secret; a reboot clears them, as it does the keys
_EVICT_SECONDS, _EVICT_POLL_SECONDS = 2.0, 0.05


def install(user_id: int, kind: StorageFlag, key: bytes) -> None:
    """Without native encryption there is no key, and only the unlocking is recorded."""
    identifier = fscrypt.add_key("/data", key) if properties.has_file_encryption() else b""
    os.makedirs(_IDENTIFIERS, 0o700, exist_ok=True)
    with open(_identifier_file(user_id, kind), "wb") as file:
        file.write(identifier)


def identifier_of(user_id: int, kind: StorageFlag) -> bytes | None:
    """None unless the key is installed."""
    identifier = _read_identifier(user_id, kind)
    return None if identifier and not fscrypt.has_key("/data", identifier) else identifier


def users_with(kind: StorageFlag) -> list[int]:
    names = os.listdir(_IDENTIFIERS) if os.path.isdir(_IDENTIFIERS) else []
    users = {int(name.partition(".")[0]) for name in names}
    return sorted(user for user in users if identifier_of(user, kind) is not None)


def locked_error(user_id: int) -> OSError:
    return OSError(errno.ENOKEY, f"user {user_id} is locked: unlock them first")


async def uninstall(user_id: int, kind: StorageFlag) -> None:
    if identifier := _read_identifier(user_id, kind):
        await evict("/data", identifier, user_id)
    with contextlib.suppress(FileNotFoundError):
        os.unlink(_identifier_file(user_id, kind))


async def evict(mount_point: str, identifier: bytes, user_id: int) -> None:
    async def gone() -> None:
        # The kernel has no event for the last close, which may trail an unmount.
        while not await blocking(fscrypt.remove_key, mount_point, identifier):
            await asyncio.sleep(_EVICT_POLL_SECONDS)

    if not await blocking(fscrypt.remove_key, mount_point, identifier) and not await within(
        properties.scaled(_EVICT_SECONDS), gone()
    ):
        raise OSError(
            errno.EBUSY,
            f"files of user {user_id} on {mount_point} are in use, and stay readable until they "
            "are closed: end the processes that hold them, then lock again",
        )


def _identifier_file(user_id: int, kind: StorageFlag) -> str:
    return f"{_IDENTIFIERS}/{user_id}.{kind.name}"


def _read_identifier(user_id: int, kind: StorageFlag) -> bytes | None:
    try:
        with open(_identifier_file(user_id, kind), "rb") as file:
            return file.read()
    except FileNotFoundError:
        return None
