"""What a genimage partition holds: a file of the build, or a filesystem that genimage makes."""

import shlex
from dataclasses import replace
from pathlib import Path

from ..sizes import GIB, KIB, MIB
from .board_layout import BoardPartition, Reading
from .confuse import Block
from .source_text import find_file

_UNITS = {"": 1, "s": 512, "k": KIB, "K": KIB, "M": MIB, "G": GIB}
_NEED_A_SIZE = ("vfat", "ext2", "ext3", "ext4", "f2fs")
_FILESYSTEMS = (*_NEED_A_SIZE, "btrfs", "cramfs", "erofs", "jffs2", "squashfs", "ubifs")


def size_of(block: Block, key: str) -> int:
    return value.size(_UNITS, base=None) if (value := block.get(key)) else 0


def note_unused_filesystems(top: Block, reading: Reading) -> None:
    """With a slip in its name, a filesystem's options would be lost."""

    def values(block: Block) -> set[str]:
        own = {value.raw for listed in block.settings.values() for value in listed}
        return own.union(*map(values, block.blocks))

    used = values(top)
    for image in top.of_kind("image"):
        if image.of_kind(*_FILESYSTEMS) and image.title not in used:
            reading.note(image.place, f"without {image.title[:60]!r}, which no partition names")


class Contents:
    def __init__(self, reading: Reading, top: Block) -> None:
        self._reading = reading
        self._images = {image.title: image for image in top.of_kind("image")}
        self._folders = reading.folders("BINARIES_DIR", "GENIMAGE_INPUTPATH")
        inputs = [v.raw for config in top.of_kind("config") if (v := config.get("inputpath"))]
        self._folders += [reading.path.parent / name for name in (*inputs, "input", "images")]

    def fill(self, partition: BoardPartition, name: str, skip: int) -> int | None:
        """Fill the partition from the image of this name. Returns its size, if that is known."""
        image = self._images.get(name) or Block(partition.place)
        renamed = [v.raw for file in image.of_kind("file") if (v := file.get("name"))]
        if path := find_file(next(iter(renamed), name), self._folders):
            return self._reading.use_payload(partition, path, skip=skip)
        stated = image.get("size")
        size = size_of(image, "size") if stated and not stated.raw.endswith("%") else None
        for section in image.of_kind(*_FILESYSTEMS):
            if section.kind in _NEED_A_SIZE and not stated:
                raise image.place.error(f"a {section.kind} image needs a size. Add one.")
            if skip:
                raise partition.place.error("imageoffset cuts into its filesystem. Remove it.")
            partition.fs, partition.fs_size = section.kind, size or 0
            partition.files = self._files(partition.title, section)
            self._set_up(partition, section)
        if not partition.fs:
            partition.guess_filesystem(name)
        return size and size - skip

    def _set_up(self, partition: BoardPartition, section: Block) -> None:
        """The options and the label, in the order in which genimage gives them to mkfs."""
        label = section.get("label")
        if label and label.has_unknown_variable:
            self._reading.assume(partition.title, "no label, since its variable has no value")
            label = None
        for key in ("mke2fs-conf", "mke2fs_conf"):
            if value := section.get(key):
                self._reading.note(value.place, f"mke2fs's own defaults, not those of {key}")
        for key, flag in (("usage-type", "-T"), ("extraargs", ""), ("features", "-O")):
            if (value := section.get(key)) is None or not value.raw:
                continue
            if flag:
                partition.take_mkfs_options(replace(value, raw=shlex.join([flag, value.text])))
            elif section.flag("use-mke2fs", True):
                partition.take_mkfs_options(value)
            else:
                self._reading.note(value.place, "without extraargs, since they are genext2fs's")
        if label and label.raw:
            partition.label = label.raw
        partition.require_fat_label()

    def _files(self, subject: str, filesystem: Block) -> dict[str, Path]:
        names = {
            v.raw.rstrip("/").rpartition("/")[2]: v for v in filesystem.settings.get("files", [])
        }
        names |= {file.title: v for file in filesystem.of_kind("file") if (v := file.get("image"))}
        found = {name: find_file(v.raw, self._folders, or_folder=True) for name, v in names.items()}
        if absent := sum(path is None for path in found.values()):
            self._reading.assume(subject, f"without {absent} of its files, which are not here")
        return {name: path for name, path in found.items() if path}
