"""Mount tables and file attributes, as the guest's kernel reports them."""

import os
import re
import stat
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import overload

from .._errors import InputError
from .._text import printable
from . import mountinfo
from .machine import Machine


@dataclass(frozen=True)
class Mount:
    """One line of the kernel's `/proc/PID/mountinfo`.

    Equality leaves out `device`, `id`, `parent_id` and `propagation`, which differ from run to run.

    Attributes:
        path: The mount point.
        fs_type: The filesystem's type, such as `vfat` or `fuse`.
        source: What was mounted, usually a device node.
        root: The directory of the filesystem that appears at `path`.
        options: The options of the mount and of the filesystem together.
        device: The filesystem's device, as `major:minor`.
        id: The kernel's number for this mount.
        parent_id: The `id` of the mount that it is on.
        propagation: Its peer groups, such as `shared:1` and `master:2`.
    """

    path: str
    fs_type: str
    source: str
    root: str
    options: frozenset[str]
    device: str = field(default="", compare=False)
    id: int = field(default=0, compare=False)
    parent_id: int = field(default=0, compare=False)
    propagation: tuple[str, ...] = field(default=(), compare=False)

    def __str__(self) -> str:
        source = self.source if self.root == "/" else f"{self.source}[{self.root}]"
        return printable(f"{self.path}  {self.fs_type}  {source}  {','.join(sorted(self.options))}")


class Mounts(Sequence[Mount]):
    """A mount tree at one moment, as a sequence of `Mount`.

    Get one from `guest.mounts`. Indexing it by a path gives the topmost mount there, or raises
    `KeyError`. `in` takes a path too, `==` compares two trees, and `str` draws one.

    Example:
        >>> volume = guest.plug("vfat").wait_mounted()
        >>> guest.mounts()[volume.internal_path].fs_type
        'vfat'
        >>> [mount.path for mount in guest.mounts().under("/mnt/media_rw")]
        ['/mnt/media_rw/usb0']
    """

    def __init__(self, mounts: Iterable[Mount]) -> None:
        self._mounts = tuple(mounts)

    @overload
    def __getitem__(self, key: int | str) -> Mount: ...
    @overload
    def __getitem__(self, key: slice) -> "Mounts": ...
    def __getitem__(self, key: int | str | slice) -> "Mount | Mounts":
        if isinstance(key, slice):
            return Mounts(self._mounts[key])
        if isinstance(key, int):
            return self._mounts[key]
        for mount in reversed(self._mounts):
            if mount.path == key:
                return mount
        raise KeyError(f"nothing is mounted on {key}")

    def __len__(self) -> int:
        return len(self._mounts)

    def __contains__(self, item: object) -> bool:
        wanted = item if isinstance(item, Mount) else _guest_path(item)
        return any(wanted in (mount, mount.path) for mount in self._mounts)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Mounts) and sorted(map(str, self)) == sorted(map(str, other))

    def __hash__(self) -> int:
        return hash(frozenset(self._mounts))

    def __repr__(self) -> str:
        return f"<Mounts {printable(' '.join(mount.path for mount in self))}>"

    def __str__(self) -> str:
        ids = {mount.id for mount in self}
        tops = [m for m in self if m.parent_id not in ids or m.parent_id == m.id]
        return "\n".join(self._draw(tops, 0))

    def under(self, *folders: str) -> "Mounts":
        """Narrow the tree to some folders.

        Args:
            *folders: Absolute paths in the guest.

        Returns:
            The mounts on or below any of them.

        Raises:
            InputError: A folder is not an absolute path.
        """
        paths = [_guest_path(folder) for folder in folders]
        return Mounts(m for m in self if any(is_within(m.path, path) for path in paths))

    def _draw(self, mounts: Iterable[Mount], depth: int) -> Iterator[str]:
        for mount in sorted(mounts, key=lambda mount: mount.path):
            yield "  " * depth + str(mount)
            children = (m for m in self if m.parent_id == mount.id and m is not mount)
            yield from self._draw(children, depth + 1)


def _guest_path(path: object) -> str:
    """As the kernel spells it. One that could match no mount would let `not in` always pass."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path).startswith("/"):
        raise InputError(f"{path!r} is no path in the guest. Give an absolute one.")
    return re.sub("^//", "/", os.path.normpath(path))


def is_within(path: str, folder: str) -> bool:
    return f"{path}/".startswith(f"{folder.rstrip('/')}/")


def read_mounts(machine: Machine, pid: int = 1) -> Mounts:
    """The tree of a guest process's namespace."""
    return parse_mountinfo(machine.agent.call("system.read", path=f"/proc/{pid}/mountinfo"))


def parse_mountinfo(text: str) -> Mounts:
    return Mounts(map(_to_mount, mountinfo.parse(text)))


def _to_mount(entry: mountinfo.MountEntry) -> Mount:
    options = set(entry.options.split(","))
    if "ro" in options:  # either the mount or the filesystem can make it so
        options.discard("rw")
    return Mount(
        entry.path,
        entry.fs_type,
        entry.source,
        entry.root,
        frozenset(options),
        f"{os.major(entry.device)}:{os.minor(entry.device)}",
        entry.id,
        entry.parent_id,
        entry.propagation,
    )


@dataclass(frozen=True)
class Stat:
    """A file's owner, group and permissions, from `guest.stat`.

    Equality leaves out `kind` and `size`.

    Attributes:
        uid: The owner.
        gid: The group.
        mode: The permission bits, with the set-ID and sticky bits.
        kind: The first letter that `ls -l` prints, such as `d`.
        size: The size in bytes.
    """

    uid: int
    gid: int
    mode: int
    kind: str = field(default="-", compare=False)
    size: int = field(default=0, compare=False)

    def __repr__(self) -> str:
        bits = stat.filemode(self.mode)[1:]
        return f"<Stat {self.uid}:{self.gid} {self.mode:04o} {self.kind}{bits}>"
