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
from ._holder import Holder
from ._media import Layout, Partition
from ._moments import MOMENTS
from ._mounts import Mount, Mounts, Stat
from ._pause import Pause
from ._processes import Process, Result
from ._services import Service
from ._subjects.adoption import Benchmark, VolumeRecord
from ._subjects.tools import IoUsage, TextReply
from ._vold import Vold
from ._volumes import Broadcast, Event, Volume
from ._writer import Survival, Writer

__all__ = [
    "MOMENTS",
    "App",
    "Benchmark",
    "Broadcast",
    "CheckFailed",
    "CommandFailed",
    "Disk",
    "Event",
    "Guest",
    "GuestDied",
    "HarnessError",
    "Holder",
    "InputError",
    "IoUsage",
    "Layout",
    "Mount",
    "Mounts",
    "Partition",
    "Pause",
    "Process",
    "Result",
    "Service",
    "ServiceError",
    "Stat",
    "Survival",
    "TextReply",
    "Vold",
    "VoldlabError",
    "Volume",
    "VolumeRecord",
    "WaitTimeout",
    "Writer",
]
