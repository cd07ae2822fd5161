"""An emulated volume: one user's view of a media directory on internal or adopted storage."""

import os

from vold.ids import Id
from vold.interface import VolumeType
from vold.kernel.directories import prepare_directory
from vold.steps import Steps
from vold.work import blocking

from . import views
from .context import Context, Medium
from .volume import Volume

_DIRECTORIES = (
    ("", 0o2770, Id.MEDIA_RW),
    ("/Android", 0o2771, Id.MEDIA_RW),
    ("/Android/media", 0o2771, Id.MEDIA_RW),
    ("/Android/data", 0o2771, Id.EXT_DATA_RW),
    ("/Android/obb", 0o2771, Id.EXT_OBB_RW),
)


class EmulatedVolume(Volume):
    type = VolumeType.EMULATED

    def __init__(self, context: Context, user_id: int) -> None:
        super().__init__(context, Medium(), f"emulated;{user_id}")
        self.user_id = user_id
        self.fs_type = "ext4"
        self._root = "/data/media"

    async def bring_up(self, steps: Steps) -> bool:
        name = "emulated"
        self.set_paths(f"/storage/{name}", self._root)
        await blocking(self._prepare_directories)
        if self.is_visible:
            await views.present(self, name, steps)
        return False

    def _prepare_directories(self) -> None:
        home = os.path.join(self._root, str(self.user_id))
        for path, mode, gid in _DIRECTORIES:
            prepare_directory(home + path, mode, Id.MEDIA_RW, gid)
