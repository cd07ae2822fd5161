"""The steps that show a mounted volume to apps: /mnt/runtime, /mnt/pass_through and /mnt/user."""

import errno
import logging
import os

from vold.common.ids import Id
from vold.common.interface import MountFlag, VolumeType
from vold.daemon import runtime_views
from vold.daemon.steps import Steps
from vold.daemon.user_directories import prepare_user_directories

from .fuse_mount import mount_fuse
from .volume import Volume

log = logging.getLogger("vold")


async def present(volume: Volume, name: str, steps: Steps, shares_views: bool = False) -> None:
    """With `shares_views`, another volume has mounted the /mnt/runtime views for this one too."""
    user, profile = volume.user_id, volume.context.profile
    if user < 0:
        raise OSError(errno.EINVAL, "a visible volume needs a user to be mounted for")
    if not os.path.islink(f"/mnt/pass_through/{user}/self/primary"):
        prepare_user_directories(user, in_views=not profile.scoped_storage)
    emulated = volume.type == VolumeType.EMULATED
    views = runtime_views.in_use(profile)
    if not shares_views:
        primary = emulated or MountFlag.PRIMARY in volume.mount_flags
        for view_name, view in views.items():
            rules = {"gid": view.gid, "mask": view.primary_mask if primary else view.secondary_mask}
            path = f"/mnt/runtime/{view_name}/{name}"
            await mount_fuse(volume, path, steps, volume.internal_path, Id.MEDIA_RW, rules)
    if not profile.scoped_storage:
        return

    log.info("Mounting %s fuse volume", volume.type.name.lower())
    pass_through, upper = f"/mnt/pass_through/{user}/{name}", f"/mnt/user/{user}/{name}"
    source = f"/mnt/runtime/full/{name}" if views else volume.internal_path
    log.info("Bind mounting %s to %s", source, pass_through)
    steps.make_mount_point(pass_through, 0o710, gid=Id.MEDIA_RW)
    steps.bind(source, pass_through)
    steps.callback(log.info, "Unmounting pass_through_path %s", pass_through)
    # A view is FUSE here too, and serving one from the other would cost every request twice.
    lower = volume.internal_path if views else pass_through
    owner = Id.ROOT if emulated else profile.fuse_owner
    await mount_fuse(volume, upper, steps, lower, owner, None)
    steps.callback(log.info, "Unmounting fuse path %s", upper)
