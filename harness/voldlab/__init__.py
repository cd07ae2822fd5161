"""A storage hot-plug lab that needs no hardware. The names here are its whole public interface."""

from ._app import App
from ._disk import Disk
from ._errors import (
    CheckFailed,
    CommandFailed,
    GuestDied,
    HarnessError,
    InputError,
    ServiceError,
    VoldlabError,
    WaitTimeout,
)
from ._guest import Guest
from ._media import Layout, Partition
from ._mounts import Mount, Mounts, Stat
from ._processes import Process, Result
from ._services import Service
from ._vold import Vold
from ._volumes import Broadcast, Event, Volume

__all__ = [
    "App",
    "Broadcast",
    "CheckFailed",
    "CommandFailed",
    "Disk",
    "Event",
    "Guest",
    "GuestDied",
    "HarnessError",
    "InputError",
    "Layout",
    "Mount",
    "Mounts",
    "Partition",
    "Process",
    "Result",
    "Service",
    "ServiceError",
    "Stat",
    "Vold",
    "VoldlabError",
    "Volume",
    "WaitTimeout",
]
