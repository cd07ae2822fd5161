"""Choosing a reader from a file's content."""

import os
import re
from collections.abc import Callable
from pathlib import Path

from voldlab._errors import InputError
from voldlab._toml import parse_toml

from ..images.formats import image_format, read_head
from . import bpt, genimage, qualcomm_conf, qualcomm_xml, repart, repart_files, rockchip, wks
from .board_layout import BoardLayout, Reading
from .source_text import layout_text

BoardReader = Callable[[Reading], BoardLayout]

_SUFFIXES = {".toml": "toml", ".sfdisk": "sfdisk"}
_SUFFIXES |= dict.fromkeys((".img", ".raw", ".bin", ".wic", ".iso", ".dd", ".sdcard"), "image")
_READERS: dict[str, BoardReader] = {
    bpt.SIGNATURE: bpt.read,
    qualcomm_xml.SIGNATURE: qualcomm_xml.read,
    qualcomm_conf.SIGNATURE: qualcomm_conf.read,
    genimage.SIGNATURE: genimage.read,
    wks.SIGNATURE: wks.read,
    rockchip.SIGNATURE: rockchip.read,
}
_USE_IMAGE = "Check an image that its tool has made, or describe the disk in a layout file."
_NOT_READ = {
    r"<program\s": "a Qualcomm rawprogram file. Name the partition.xml that it was made from.",
    r"<partition_layout[\s>]": f"an NVIDIA Tegra flash layout. {_USE_IMAGE}",
    r"^[ \t]*- partition_index[ \t]*:": f"a MediaTek scatter file. {_USE_IMAGE}",
    r"^[ \t]*\[partition_start\]": f"an Allwinner sys_partition.fex. {_USE_IMAGE}",
    r"^#[ \t]*Opt\tId\tName": f"an STM32 flash layout. {_USE_IMAGE}",
    r'"partitiontable"\s*:': "the output of `sfdisk --json`. Use that of `sfdisk --dump`.",
    r"<bmap\s": "a block map. Name the image that it belongs to.",
    r"^[^#\n]*[ \t,]voldmanaged=": "an Android fstab. Pass it with --fstab, after a medium.",
    r"\A\s*<[?!a-z]": f"XML, but not a Qualcomm partition.xml. {_USE_IMAGE}",
    r'\A\s*\{\s*"': f'JSON, but has no "partitions" as a .bpt file does. {_USE_IMAGE}',
}
_REPART_LINE = r"^[ \t]*(Type[ \t]*=[ \t]*[a-z]|Type=[0-9a-f-]{32}|(Format|\w+Bytes)[ \t]*=)"
_TOML_LINE = r"^[ \t]*(\[+[ \t]*partition|table[ \t]*=|\w+[ \t]*=[ \t]*[\"'][^,\n]*$)"


def detect(path: Path) -> BoardReader | str:
    """The reader for a board's layout, or else "toml", "sfdisk" or "image".

    The file's suffix decides only where the content is not that of a board's layout.
    """
    if os.path.isdir(path) and repart_files.definition_files(path):
        return repart.read
    head, by_suffix = read_head(path), _SUFFIXES.get(path.suffix.lower())
    if image_format(path):
        return "image"
    # Taking every other byte skips the NULs of UTF-16.
    is_binary = all(re.search(rb"[\0-\x08]", half) for half in (head[0::2], head[1::2]))
    if is_binary:
        return by_suffix or "image"
    if not by_suffix and re.match(rb"[0-9a-f]{7,8}: [0-9a-f]{2}", head):
        raise InputError(f"{path} is a hex dump. Turn it into an image first, with `xxd -r`.")
    try:
        text = layout_text(path)
    except InputError:
        if by_suffix != "image":
            raise
        return "image"
    return _text_format(text, path, by_suffix)


def _text_format(text: str, path: Path, by_suffix: str | None) -> BoardReader | str:
    def has(pattern: str) -> bool:
        return bool(re.search(pattern, text, re.MULTILINE | re.IGNORECASE))

    # A layout file's [partition] looks like repart's, but has other keys and quotes its values.
    if has(repart_files.SIGNATURE) and has(_REPART_LINE) and by_suffix != "toml":
        return repart.read
    if has(_TOML_LINE) and _is_toml(text):
        return by_suffix or "toml"
    for pattern, reader in _READERS.items():
        if has(pattern):
            return reader
    if by_suffix:
        return by_suffix
    if refusal := next((what for pattern, what in _NOT_READ.items() if has(pattern)), None):
        raise InputError(f"{path} is {refusal}")
    return "toml" if has(_TOML_LINE) else "sfdisk"


def _is_toml(text: str) -> bool:
    try:
        parse_toml(text)
    except ValueError:
        return False
    return True
