"""Public test files from other projects. They keep their own licences, so they lie outside."""

import os
from pathlib import Path

import pytest

CORPUS = Path(os.environ.get("VOLDLAB_CORPUS") or Path(__file__).parents[3] / "shared/corpus")
needs_corpus = pytest.mark.skipif(
    not CORPUS.is_dir(), reason=f"the public test files are not in {CORPUS}"
)


def from_hex_dump(dump, image):
    """What `xxd -r` does."""
    with image.open("wb") as file:
        for line in dump.read_text().splitlines():
            offset, colon, rest = line.partition(": ")
            if colon:
                file.seek(int(offset, 16))
                file.write(bytes.fromhex(rest.partition("  ")[0]))
    return image
