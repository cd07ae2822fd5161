"""The things in the model: disks, volumes, hubs, readers, apps, holders and OBBs."""

from collections.abc import Hashable
from dataclasses import dataclass, field

from .target import Slot, Target


@dataclass(eq=False)
class Entity:
    """Something that a step has made, and that later steps can act on.

    `key` outlasts shrinking, as it comes from that step. `name` is its expression in the test.
    """

    key: Hashable
    name: str


@dataclass(eq=False)
class Volume(Entity):
    disk: "Disk"
    content: str  # its filesystem, `private` or `damaged`
    state: str = "unmounted"
    history: list[str] | None = None  # the states since it was announced, if they are certain
    unflushed: bool = False
    # Each is a line that proves some data to be there.
    written: list[str] = field(default_factory=list)
    unproven: list[str] = field(default_factory=list)

    @property
    def mountable(self) -> bool:
        return self.content != "damaged"

    @property
    def private(self) -> bool:
        return self.content == "private"

    @property
    def is_mounted(self) -> bool:
        return self.state in ("mounted", "mounted_ro")

    @property
    def has_fuse(self) -> bool:
        return not self.private and self.disk.bus in self.disk.target.fuse_buses

    @property
    def raw_path(self) -> str:
        is_plain = self.private or not self.disk.target.is_vold
        return f"{self.name}.{'path' if is_plain else 'internal_path'}"


@dataclass(eq=False)
class Disk(Entity):
    target: Target
    slot: Slot
    medium: str  # what it held when it was first plugged in
    volumes: list[Volume] = field(default_factory=list)
    plugged: bool = False
    read_only: bool = False
    doubtful: bool = False  # its data and its mounts are up to chance
    disturbed: bool = False  # only its mounts are, and only until it is pulled
    faulty: bool = False
    altered: bool = False  # what it held at first may be gone, through no fault of the mounter's
    uncompared: bool = False  # the mounter has had it since it was last compared with its medium
    offline: bool = False
    worn: bool = False  # it has bad sectors, where nothing is stored
    fake: bool = False

    @property
    def bus(self) -> str:
        return self.slot.bus

    @property
    def is_trusted(self) -> bool:
        return not (self.doubtful or self.disturbed)

    @property
    def can_be_formatted(self) -> bool:
        return not (self.read_only or self.disturbed or self.faulty or self.worn or self.fake)

    def lay_out(self, *contents: str) -> None:
        self.volumes = [
            Volume((self.key, number), f"{self.name}.volumes[{number}]", self, content)
            for number, content in enumerate(contents)
        ]


@dataclass(eq=False)
class Adapter(Entity):
    """A hub, or a reader with several slots. `bus` is that of the disks in it."""

    bus: str
    slot: Slot
    plugged: bool = True
    pulled_with: "list[Adapter | Disk]" = field(default_factory=list)  # and comes back with


@dataclass(eq=False)
class App(Entity):
    user: int


@dataclass(eq=False)
class Holder(Entity):
    """A process that must live until the volume, or else the user's own storage, goes down."""

    kind: str
    volume: Volume | None
    user: int


@dataclass(eq=False)
class Obb(Entity):
    """Its file is on a volume, or else on user 0's own storage. `path` is its source."""

    volume: Volume | None
    path: str
