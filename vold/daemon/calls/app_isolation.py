"""App data isolation: hiding other packages' Android/data and Android/obb from one process."""

import errno
import os
from collections.abc import Callable

from vold.common.arguments import check_package
from vold.daemon.model.context import Context
from vold.daemon.model.emulated import PRIVATE_KINDS, EmulatedVolume
from vold.daemon.model.fuse_mount import daemon_deadline
from vold.kernel.directories import link_to
from vold.kernel.mount import Flag, mount, unmount
from vold.kernel.mountinfo import read_mounts
from vold.kernel.namespace import run_in_mount_namespace
from vold.varlink.server import answers

from .app_directories import AppDirectory, in_volume_queue, user_of_app

_COVER_FLAGS = Flag.NOSUID | Flag.NODEV | Flag.NOEXEC


class AppIsolation:
    def __init__(self, context: Context) -> None:
        self._context = context

    @answers("RemountAppStorageDirs")
    async def remount_app_storage_dirs(self, uid: int, pid: int, package_names: list[str]) -> None:
        volume = self._primary(uid, package_names)
        home = f"{volume.root}/{volume.user_id}"

        def cover(kind: str, parent: str) -> None:
            _uncover(parent)
            mount("tmpfs", parent, "tmpfs", _COVER_FLAGS, "uid=0,gid=0,mode=0751")
            for package in dict.fromkeys(package_names):
                os.mkdir(f"{parent}/{package}", 0o700)
                with AppDirectory(home, kind, (package,), uid, True).opened() as fd:
                    mount(link_to(fd), f"{parent}/{package}", flags=Flag.BIND)
                binds = volume.steps.footprint.binds
                parents = [bind for bind in binds if bind[1].endswith(f"/Android/{kind}")]
                binds.update((device, f"{root}/{package}") for device, root in parents)

        await _for_each_parent(volume, pid, cover)

    @answers("UnmountAppStorageDirs")
    async def unmount_app_storage_dirs(self, uid: int, pid: int, package_names: list[str]) -> None:
        volume = self._primary(uid, package_names)
        await _for_each_parent(volume, pid, lambda kind, parent: _uncover(parent))

    def _primary(self, uid: int, packages: list[str]) -> EmulatedVolume:
        user = user_of_app(uid)
        for package in packages:
            check_package(package)
        if not self._context.profile.scoped_storage:
            raise OSError(errno.EOPNOTSUPP, "app data isolation needs scoped storage")
        for volume in self._context.volumes.values():
            primary = isinstance(volume, EmulatedVolume) and volume.path == "/storage/emulated"
            if primary and volume.user_id == user and volume.state.is_mounted:
                assert isinstance(volume, EmulatedVolume)
                return volume
        raise OSError(errno.ENOENT, f"Failed to find the mounted emulated storage of user {user}")


async def _for_each_parent(
    volume: EmulatedVolume, pid: int, work: Callable[[str, str], None]
) -> None:
    def each() -> None:
        for kind in PRIVATE_KINDS:
            work(kind, f"/storage/emulated/{volume.user_id}/Android/{kind}")

    try:
        namespace = os.open(f"/proc/{pid}/ns/mnt", os.O_RDONLY)
    except FileNotFoundError:
        raise OSError(errno.ESRCH, f"Failed to find process {pid}") from None
    try:
        if os.path.samestat(os.fstat(namespace), os.stat("/proc/self/ns/mnt")):
            raise OSError(errno.EINVAL, f"process {pid} has no mount namespace of its own")
        with daemon_deadline(volume.steps):
            await in_volume_queue(volume, lambda: run_in_mount_namespace(namespace, each))
    finally:
        os.close(namespace)


def _uncover(parent: str) -> None:
    device = os.stat(parent).st_dev
    if any(m.device == device and m.fs_type == "tmpfs" for m in read_mounts("thread-self")):
        unmount(parent, lazily=True)
