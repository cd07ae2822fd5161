"""The steps that show a mounted volume to apps: the pass-through bind and the FUSE mount."""

import contextlib
import errno
import functools
import logging
import os

from vold.ids import Id, uid_of
from vold.interface import VolumeType
from vold.kernel.block import write_attribute
from vold.kernel.directories import prepare_directory
from vold.kernel.mount import Flag, mount
from vold.kernel.statx import place_of
from vold.steps import Steps, take_down
from vold.work import readable, within

from .volume import Volume

_FUSE_FLAGS = Flag.NOSUID | Flag.NODEV | Flag.NOEXEC | Flag.NOATIME | Flag.LAZYTIME
_LEASE_SECONDS = 5.0

log = logging.getLogger("vold")


async def present(volume: Volume, name: str, steps: Steps) -> None:
    user = volume.user_id
    if user < 0:
        raise OSError(errno.EINVAL, "a visible volume needs a user to be mounted for")
    _prepare_user(user)
    lower, upper = f"/mnt/pass_through/{user}/{name}", f"/mnt/user/{user}/{name}"
    steps.make_mount_point(lower, 0o710, gid=Id.MEDIA_RW)
    steps.bind(volume.internal_path, lower)
    steps.make_mount_point(upper)
    await _mount_fuse(volume, upper, lower, steps)


async def _mount_fuse(volume: Volume, path: str, lower: str, steps: Steps) -> None:
    owner = 0 if volume.type == VolumeType.EMULATED else volume.context.profile.fuse_owner
    with contextlib.ExitStack() as until_offered:
        returned, lease = os.pipe()
        until_offered.callback(os.close, lease)
        steps.push_async_callback(_await_lease, returned, path)
        fuse = os.open("/dev/fuse", os.O_RDWR)
        until_offered.callback(os.close, fuse)

        options = f"fd={fuse},rootmode=40000,allow_other,user_id={owner:d},group_id={owner:d}"
        mount("/dev/fuse", path, "fuse", _FUSE_FLAGS, options)
        steps.push_async_callback(take_down, path, steps.footprint)
        device = place_of(path).device
        steps.occupy(device)
        _abort_on_the_way_down(device, steps)
        await volume.pause_at("handover")
        token = volume.context.listener.offer(
            (fuse, lease),
            volId=volume.id,
            path=volume.path,
            internalPath=lower,
            userId=volume.user_id,
            fsType=volume.fs_type,
        )
    await volume.context.listener.await_acceptance(token)
    tuning = f"/sys/class/bdi/{os.major(device)}:{os.minor(device)}"
    write_attribute(f"{tuning}/read_ahead_kb", "256")
    write_attribute(f"{tuning}/max_ratio", "40")


def _abort_on_the_way_down(device: int, steps: Steps) -> None:
    # Opened now, so that it can never reach a later connection with the same number.
    control = os.open(f"/sys/fs/fuse/connections/{os.minor(device)}/abort", os.O_WRONLY)

    def abort() -> None:
        os.write(control, b"1")

    steps.callback(os.close, control)
    steps.footprint.aborts.append(abort)
    steps.callback(steps.footprint.aborts.remove, abort)
    steps.callback(abort)


async def _await_lease(returned: int, path: str) -> None:
    """The daemon's files keep the lower filesystem busy until it has closed its end."""
    try:
        if not await within(_LEASE_SECONDS, readable(returned)):
            log.warning("The FUSE daemon has not let go of %s", path)
    finally:
        os.close(returned)


@functools.cache
def _prepare_user(user: int) -> None:
    prepare_directory("/mnt/user", 0o750, gid=Id.MEDIA_RW)
    owner = Id.SHELL if user == 0 else Id.ROOT
    prepare_directory(f"/mnt/user/{user}", 0o710, owner, uid_of(user, Id.EVERYBODY))
    prepare_directory(f"/mnt/user/{user}/self", 0o755)
    for path in (f"/mnt/pass_through/{user}", f"/mnt/pass_through/{user}/self"):
        prepare_directory(path, 0o710, gid=Id.MEDIA_RW)
    for tree in ("user", "pass_through"):
        with contextlib.suppress(FileExistsError):
            os.symlink(f"/storage/emulated/{user}", f"/mnt/{tree}/{user}/self/primary")
