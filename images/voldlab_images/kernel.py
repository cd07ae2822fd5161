"""Unpacking Debian's kernel and modules ahead of time, which saves seconds a boot."""

import lzma
import re
import shutil
import struct
from collections.abc import Iterable
from pathlib import Path

from .tools import run_tool


def unpack_vmlinux(bzimage: Path, vmlinux: Path) -> None:
    image = bzimage.read_bytes()
    offset, length = struct.unpack_from("<II", image, 0x248)
    start = (image[0x1F1] + 1) * 512 + offset
    payload = image[start : start + length - 4]  # the last four bytes hold the unpacked size
    if payload.startswith(b"\xfd7zXZ"):
        vmlinux.write_bytes(lzma.decompress(payload))
        return
    packed = vmlinux.with_suffix(".zst")
    packed.write_bytes(payload)
    run_tool("zstd", "--decompress", "--quiet", "--rm", packed, "-o", vmlinux)


class Modules:
    """One kernel's modules."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._packed = {_name(path.name): path for path in folder.rglob("*.ko.xz")}
        self._builtin = {_name(line) for line in (folder / "modules.builtin").read_text().split()}

    def unpack(self, names: Iterable[str]) -> list[Path]:
        """Unpack these modules and those they need; return them in the order for loading."""
        ordered: list[Path] = []
        for name in map(_name, names):
            if name in self._builtin:
                continue
            module = self._packed[name].with_suffix("")
            if not module.exists():
                module.write_bytes(lzma.decompress(self._packed[name].read_bytes()))
            needs = re.search(rb"depends=([\w,-]*)\0", module.read_bytes())
            ordered += self.unpack(filter(None, needs[1].decode().split(",") if needs else ()))
            ordered.append(module)
        return list(dict.fromkeys(ordered))

    def drop_the_rest(self) -> None:
        for path in self._packed.values():
            path.unlink()
        for folder in sorted(self._folder.rglob("*"), reverse=True):
            if folder.is_dir() and not any(folder.iterdir()):
                shutil.rmtree(folder)


def _name(path: str) -> str:
    return Path(path).name.partition(".")[0].replace("-", "_")
