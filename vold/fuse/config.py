"""What a session is told: the volume that it serves and the packages that may call."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from vold.common.ids import PER_USER_RANGE

from .listings import Listings
from .owners import OwnerJournals
from .places import policy_name
from .policy import Caller, make_caller
from .quota import OpenQuota


@dataclass(frozen=True)
class Package:
    name: str
    uid: int  # user * 100000 + app id
    permissions: frozenset[str]
    legacy: bool


class _Callers(dict[int, Caller]):
    """A uid that no package claims is an app without permissions."""

    def __missing__(self, uid: int) -> Caller:
        caller = self[uid] = make_caller(uid)
        return caller


class PackageTable:
    """The installed packages."""

    def __init__(self) -> None:
        self.callers: dict[int, Caller] = _Callers()
        self.app_ids: dict[bytes, int] = {}

    def replace(self, packages: Iterable[Package]) -> None:
        """Swap in whole tables, so that the sessions' threads read them without a lock."""
        by_uid: dict[int, list[Package]] = {}
        app_ids = {}
        for package in packages:
            by_uid.setdefault(package.uid, []).append(package)
            app_ids[policy_name(package.name.encode())] = package.uid % PER_USER_RANGE
        callers = _Callers()
        for uid, sharing in by_uid.items():
            callers[uid] = make_caller(
                uid,
                [package.name for package in sharing],
                [permission for package in sharing for permission in package.permissions],
                legacy=any(package.legacy for package in sharing),
            )
        self.callers, self.app_ids = callers, app_ids


@dataclass(frozen=True)
class Shared:
    """What the sessions of one daemon have in common."""

    packages: PackageTable = field(default_factory=PackageTable)
    journals: OwnerJournals = field(default_factory=OwnerJournals)
    quota: OpenQuota = field(default_factory=OpenQuota)
    listings: Listings = field(default_factory=Listings)


@dataclass(frozen=True)
class View:
    """An sdcardfs-style view. Mount it with `default_permissions`: the kernel enforces it."""

    gid: int
    mask: int


@dataclass(frozen=True)
class SessionConfig:
    user_id: int
    lower: str  # a public volume's root, or the media root that holds 0/, 10/ ...
    emulated: bool
    fs_type: str
    owners_path: str
    passthrough: bool = True
    view: View | None = None

    @property
    def is_native(self) -> bool:
        """Whether it is one of Linux's filesystems: they store uids, and keep blocks for root."""
        return self.fs_type not in ("vfat", "exfat", "ntfs")
