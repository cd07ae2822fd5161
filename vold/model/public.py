"""A public volume: a plain filesystem that any computer can read."""

from vold.ids import Id
from vold.interface import VolumeType
from vold.kernel import block
from vold.names import first_usable
from vold.partitions import Partition
from vold.steps import Steps

from . import views
from .context import Context, Medium
from .raw import RawFilesystem
from .volume import Volume


class PublicVolume(Volume):
    type = VolumeType.PUBLIC

    def __init__(self, context: Context, medium: Medium, partition: Partition) -> None:
        super().__init__(context, medium, block.id_for("public", partition.device))
        self.node = block.make_node(self.id, partition.device)

    async def bring_up(self, steps: Steps) -> bool:
        profile = self.context.profile
        raw = RawFilesystem(self, self.node, steps)
        filesystem = await raw.probe(profile.filesystems, self.medium.sequence)
        await raw.check(filesystem)

        nickname = self.medium.nickname if profile.names_by_nickname else ""
        wanted = first_usable(nickname, self.fs_uuid, self.id)
        claim = self.context.names.claim(wanted, lambda: self.is_pulled)
        name = await steps.enter_async_context(claim)
        internal_path = f"/mnt/media_rw/{name}"
        self.set_paths(f"/storage/{name}" if self.is_visible else internal_path, internal_path)

        steps.make_mount_point(internal_path, uid=profile.raw_uid, gid=profile.raw_uid)
        gid = Id.MEDIA_RW if self.is_visible else profile.raw_gid_invisible
        await raw.mount(filesystem, internal_path, int(profile.raw_uid), int(gid))
        if self.is_visible:
            await views.present(self, name, steps)
        return raw.read_only

    async def release(self) -> None:
        block.remove_node(self.node)
