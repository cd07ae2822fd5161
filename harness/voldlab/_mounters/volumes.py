"""A volume: one filesystem that a mounter could mount."""

from dataclasses import dataclass, field
from typing import Literal

VolumeState = Literal[
    "unmounted",
    "checking",
    "mounted",
    "mounted_ro",
    "ejecting",
    "unmountable",
    "removed",
    "bad_removal",
]
BUSY_STATES = ("checking", "ejecting")


@dataclass(eq=False)
class Volume:
    """One filesystem that a mounter could mount. Its fields stay up to date.

    Get one from `disk.wait_mounted`. A replug, a reset or a restart of vold makes new ones.

    Attributes:
        id: The mounter's ID for it, such as `public:8,1`.
        type: `public`, `private`, `emulated`, `obb` or `stub`.
        disk_id: The ID of its disk, if it is on one.
        partition: Its partition's number. 0 is the whole disk.
        part_guid: Its partition's GUID, on a GPT disk.
        states: Each state that it has had, oldest first.
        reason: Why it is unmountable, or why no mount was tried.
        repairs: What the checker mended before the last mount.
        fs_type: Its filesystem's type, such as `vfat`.
        fs_uuid: Its filesystem's UUID.
        label: Its filesystem's label.
        path: Where programs find its files.
        internal_path: Where the filesystem itself is mounted, beneath FUSE.
        user: The Android user for whom it was last mounted.
        visible: Whether Android's apps are told of it.

    Example:
        >>> volume = guest.plug("vfat").wait_mounted()
        >>> volume.path, volume.states
        ('/storage/usb0', ['unmounted', 'checking', 'mounted'])
    """

    id: str
    type: str
    disk_id: str | None = None
    partition: int | None = None
    part_guid: str | None = None
    states: list[VolumeState] = field(default_factory=list)
    reason: str | None = None
    repairs: str | None = None
    fs_type: str | None = None
    fs_uuid: str | None = None
    label: str | None = None
    path: str | None = None
    internal_path: str | None = None
    user: int | None = None
    visible: bool = False

    @property
    def state(self) -> VolumeState:
        """Its present state. The names are those of Android's `Environment`."""
        return self.states[-1] if self.states else "unmounted"

    @property
    def is_mounted(self) -> bool:
        """Whether it is `mounted` or `mounted_ro`."""
        return self.state in ("mounted", "mounted_ro")

    def __repr__(self) -> str:
        details = (
            self.fs_type,
            self.path if self.is_mounted else None,
            self.reason and repr(self.reason),
        )
        return f"<Volume {' '.join(filter(None, (self.id, self.state, *details)))}>"
