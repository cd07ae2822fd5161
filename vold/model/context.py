"""What all disks and volumes share."""

import asyncio
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from vold.listener import Listener
from vold.names import Names
from vold.pauses import Pauses
from vold.profiles import Profile
from vold.work import Background, WorkQueue

if TYPE_CHECKING:
    from .volume import Volume


@dataclass
class Context:
    profile: Profile
    listener: Listener = field(default_factory=Listener)
    names: Names = field(default_factory=Names)
    pauses: Pauses = field(default_factory=Pauses)
    volumes: dict[str, "Volume"] = field(default_factory=dict)
    started_users: set[int] = field(default_factory=set)
    scans: Background = field(default_factory=Background)
    removals: Background = field(default_factory=Background)


@dataclass
class Medium:
    """What a volume sits on: one insertion of one disk or card, or nothing removable at all."""

    queue: WorkQueue = field(default_factory=WorkQueue)
    pulled: asyncio.Event = field(default_factory=asyncio.Event)
    disk_id: str = ""
    nickname: str = ""
    serial: str = ""
    sequence: int = 0  # the kernel's number for this insertion
