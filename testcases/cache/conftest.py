import shutil

import pytest

from voldlab._guest.build import Build
from voldlab._guest.config import make_config
from voldlab._media import resolve
from voldlab_images.cache import Cache
from voldlab_images.tools import run_tool


@pytest.fixture
def copy_cache(tmp_path):
    """Makes a cache with the default guest, as CI may restore one: with no times or modes."""
    shared = Cache()
    build = Build(make_config(), shared)
    image = build.hardware().image
    entries = [image.base, image.keys, image.initramfs.parent, resolve("vfat").path.parent]
    ready = build.ready()
    entries += [build.bare().folder, ready.folder, ready.memory.parent]
    entries += shared.entries("accelerator")

    def copy(name):
        for entry in entries:
            parent = tmp_path / "caches" / name / entry.parent.name
            parent.mkdir(parents=True, exist_ok=True)
            run_tool("cp", "-r", "--no-preserve=all", "--reflink=auto", entry, parent)
        return Cache(tmp_path / "caches" / name)

    yield copy
    shutil.rmtree(tmp_path / "caches")
