"""Virtual machines' disks, converted by qemu-img.

Each format can name other files on the host, and even `qemu-img info` opens those. So the header
is checked here first, and qemu-img is also told that there is no backing file.
"""

import json
import re
import uuid
from collections.abc import Callable, Iterable
from pathlib import Path

from voldlab._errors import HarnessError, InputError
from voldlab._text import printable
from voldlab_images.tools import require, run_tool

from ..sizes import KIB, MAX_DISK_SIZE, MIB, format_size
from . import allocation
from .allocation import Range, numbers_at, read_at
from .formats import read_tail
from .limit import Limit

_LEAST_STREAM = 4
_QCOW2_EXTERNAL_DATA = 1 << 2
_DIFFERENCING = 4  # the disk type, in both VHD and VDI
_VHDX_METADATA = uuid.UUID("8b7ca206-4790-4b9a-b8fe-575f050f886e").bytes_le
_VHDX_FILE_PARAMETERS = uuid.UUID("caa16737-fa36-4d43-b3b6-33f0aa44e76b").bytes_le
_VHDX_HAS_PARENT = 1 << 1


def convert(kind: str, source: Path, target: Path, origin: Path, limit: Limit) -> None:
    """Write `source` to `target` as a raw disk. Errors name `origin`."""
    driver, names_another_file, ranges = VIRTUAL_DISKS[kind]
    if names_another_file(source):
        raise InputError(
            f"{origin} points at another file on this host, which voldlab will not open. "
            f"If you trust this {kind}, flatten it with `qemu-img convert -O qcow2`."
        )
    if kind == "qcow2" and _number(source, 32, ">I"):
        raise InputError(f"{origin} is an encrypted qcow2. Decrypt it with `qemu-img convert`.")
    # JSON cannot hold every file name, so qemu-img gets a link with a plain one.
    link = target.with_name("image")
    options: dict[str, object] = {"driver": driver, "file": {"filename": link.name}}
    if kind in ("qcow2", "VMDK"):
        options["backing"] = None
    if kind == "VHD":  # or QEMU may round the disk down to whole cylinders
        options["force_size_calc"] = "current_size"
    image = "json:" + json.dumps(options)
    require("qemu-img")
    link.symlink_to(source.absolute())
    try:
        info = run_tool("qemu-img", "info", "--output=json", image, cwd=link.parent)
        size = json.loads(info)["virtual-size"]
        if not 0 < size <= MAX_DISK_SIZE:
            most = format_size(MAX_DISK_SIZE)
            raise InputError(f"{origin} holds {format_size(size)}; a disk is 1 sector to {most}.")
        _require_whole(ranges(source), source, origin, limit)  # now that QEMU accepts the header
        run_tool("qemu-img", "convert", "-O", "raw", image, target.name, cwd=link.parent)
    except HarnessError as error:
        if "while writing" in str(error):
            raise
        cause = printable(str(error).splitlines()[-1].replace(image, origin.name))
        raise InputError(f"{origin}: cannot read this {kind} ({cause}). Copy it again.") from None
    finally:
        link.unlink()


def _require_whole(ranges: Iterable[Range], source: Path, origin: Path, limit: Limit) -> None:
    size, stored, unpacked = source.stat().st_size, 0, 0
    for start, length, grown in ranges:
        if length and start + length > size:
            raise InputError(
                f"{origin} is cut short: it has {size} bytes, and its own tables point at byte "
                f"{start + length}. Copy it again."
            )
        # Compressed clusters share sectors, so only the others can be held against the size.
        stored, unpacked = stored + (_LEAST_STREAM if grown else length), unpacked + grown
        if stored > size:
            raise InputError(f"{origin} is damaged: it uses parts of itself twice. Copy it again.")
        limit.check_data(unpacked)


def _number(path: Path, offset: int, layout: str) -> int:
    return numbers_at(path, offset, layout)[0]


def _qcow2_names_a_file(path: Path) -> bool:
    version, backing_name = _number(path, 4, ">I"), _number(path, 8, ">Q")
    return bool(backing_name or (version >= 3 and _number(path, 72, ">Q") & _QCOW2_EXTERNAL_DATA))


def _vmdk_names_a_file(path: Path) -> bool:
    # A text file, or a header with no capacity, only lists the files that hold the data.
    if read_at(path, 0, 4) != b"KDMV" or not _number(path, 12, "<Q"):
        return True
    descriptor = read_at(path, _number(path, 28, "<Q") * 512, MIB).partition(b"\0")[0]
    # A piece of a split disk has no descriptor of its own.
    is_whole = re.search(rb'createType\s*=\s*"(monolithicSparse|streamOptimized)"', descriptor)
    return not is_whole or b"parentFileNameHint" in descriptor


def _vhd_names_a_file(path: Path) -> bool:
    footers = [copy for copy in (read_at(path, 0, 512), read_tail(path)) if copy[:8] == b"conectix"]
    return any(int.from_bytes(footer[60:64]) == _DIFFERENCING for footer in footers)


def _vhdx_names_a_file(path: Path) -> bool:
    regions = read_at(path, 192 * KIB, 64 * KIB)
    if (region := regions.find(_VHDX_METADATA)) < 0:
        return False  # qemu-img refuses it as damaged
    start = int.from_bytes(regions[region + 16 : region + 24], "little")
    if (item := read_at(path, start, 64 * KIB).find(_VHDX_FILE_PARAMETERS)) < 0:
        return False
    parameters = start + _number(path, start + item + 16, "<I")
    return bool(_number(path, parameters + 4, "<I") & _VHDX_HAS_PARENT)


def _vdi_names_a_file(path: Path) -> bool:
    return _number(path, 76, "<I") == _DIFFERENCING or any(read_at(path, 424, 32))  # parent's UUIDs


VIRTUAL_DISKS: dict[str, tuple[str, Callable[[Path], bool], Callable[[Path], Iterable[Range]]]] = {
    "qcow2": ("qcow2", _qcow2_names_a_file, allocation.qcow2),
    "VMDK": ("vmdk", _vmdk_names_a_file, allocation.vmdk),
    "VHD": ("vpc", _vhd_names_a_file, allocation.vhd),
    "VHDX": ("vhdx", _vhdx_names_a_file, allocation.vhdx),
    "VDI": ("vdi", _vdi_names_a_file, allocation.vdi),
}
