"""The stock media: layout files that ship with voldlab."""

from pathlib import Path

import voldlab_images

_FOLDER = Path(voldlab_images.__file__).parent / "media"


def stock_layouts() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_FOLDER.glob("*.toml"))}
