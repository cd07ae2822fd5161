"""Finding an image's raw form: the file itself, or a copy in the cache."""

import os
from pathlib import Path

from voldlab_images.cache import Cache, digest

from ..cache_keys import content_hash
from .formats import image_format

_UNPACKER_VERSION = "unpacked 2"
# Only these have a later version, so that the other images in an export are still found.
_LATER_VERSIONS = dict.fromkeys(("qcow2", "VMDK", "VHD", "VHDX", "VDI"), "unpacked 3")


def raw_image(path: Path) -> Path:
    """`path` itself if it is raw, else its unpacked copy in the cache."""
    if (kind := image_format(path)) is None:
        return Path(os.path.realpath(path))

    def build(folder: Path) -> None:
        from .unpack import unpack

        unpack(path, folder / "disk.img")

    key = digest(_LATER_VERSIONS.get(kind, _UNPACKER_VERSION), content_hash(path))
    return Cache().entry("media", key, build) / "disk.img"
