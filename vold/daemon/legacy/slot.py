"""A volume as Android 4.2 knows it: one for each line of vold.fstab, with or without a disk."""

import errno
import logging
import os
from collections.abc import Callable
from enum import IntEnum

from vold.common import properties
from vold.common.interface import State
from vold.common.vold_fstab import Line

from .protocol import Code

log = logging.getLogger("vold")


class SlotState(IntEnum):
    INITIALIZING = -1
    NO_MEDIA = 0
    IDLE_UNMOUNTED = 1
    PENDING = 2
    CHECKING = 3
    MOUNTED = 4
    UNMOUNTING = 5
    FORMATTING = 6
    SHARED_UNMOUNTED = 7  # Android also names 8, Shared-Mounted, but never enters it

    def describe(self) -> str:
        return f"{self:d} ({self.name.title().replace('_', '-')})"


_FOLLOWING = {
    State.CHECKING: SlotState.CHECKING,
    State.MOUNTED: SlotState.MOUNTED,
    State.MOUNTED_READ_ONLY: SlotState.MOUNTED,
    State.EJECTING: SlotState.UNMOUNTING,
    State.FORMATTING: SlotState.FORMATTING,
}


class SlotBroadcaster:
    """The state of one line, and the broadcasts about it."""

    def __init__(self, line: Line, is_primary: bool, send: Callable[[Code, str], None]) -> None:
        self.line = line
        self.is_primary = is_primary
        self.state = SlotState.INITIALIZING
        self._send: Callable[[Code, str], None] = lambda code, text: None
        self.enter(SlotState.NO_MEDIA)  # as on Android, before any client can listen
        self._send = send

    def enter(self, state: SlotState) -> None:
        old, self.state = self.state, state
        if state != old:
            change = f"state changed from {old.describe()} to {state.describe()}"
            self.broadcast(Code.STATE_CHANGED, change)

    def follow(self, state: State) -> None:
        """Take the state of the volume underneath."""
        self.enter(_FOLLOWING.get(state, SlotState.IDLE_UNMOUNTED))

    def refuse_while_shared(self) -> None:
        if self.state == SlotState.SHARED_UNMOUNTED:
            raise OSError(errno.EBUSY, f"{self.line.label} is shared over USB; unshare it first")

    def refuse_while_encrypted(self) -> None:
        """The primary volume counts as absent until /data is decrypted, or fully encrypted."""
        if not self.is_primary:
            return
        if properties.get("vold.decrypt") == "1":
            reason = "vold.decrypt is 1"
        elif properties.get("vold.encrypt_progress"):
            reason = "vold.encrypt_progress is set"
        else:
            return
        self.broadcast(Code.MOUNT_FAILED_NO_MEDIA, "mount failed - no media")
        raise OSError(errno.ENODEV, f"the primary volume is held back while {reason}")

    def broadcast(self, code: Code, text: str, device: int | None = None) -> None:
        numbers = "" if device is None else f" ({os.major(device)}:{os.minor(device)})"
        message = f"Volume {self.line.label} {self.line.mount_point} {text}{numbers}"
        log.info("%s", message)
        self._send(code, message)
