"""libblkid, called in this process. vold asks its `prober` instead."""

import contextlib
import ctypes
import errno
import functools
import os
from collections.abc import Iterator
from ctypes import POINTER, c_char_p, c_int, c_int64, c_ulonglong, c_void_p
from dataclasses import dataclass
from typing import Any

_SIGNATURES: dict[str, tuple[Any, ...]] = {
    "new_probe": (c_void_p,),
    "free_probe": (None, c_void_p),
    "probe_set_device": (c_int, c_void_p, c_int, c_int64, c_int64),
    "probe_set_superblocks_flags": (c_int, c_void_p, c_int),
    "do_safeprobe": (c_int, c_void_p),
    "do_probe": (c_int, c_void_p),
    "reset_probe": (None, c_void_p),
    "probe_lookup_value": (c_int, c_void_p, c_char_p, POINTER(c_char_p), c_void_p),
    "probe_get_partitions": (c_void_p, c_void_p),
    "partlist_get_table": (c_void_p, c_void_p),
    "parttable_get_type": (c_char_p, c_void_p),
    "partlist_numof_partitions": (c_int, c_void_p),
    "partlist_get_partition": (c_void_p, c_void_p, c_int),
    "partition_get_partno": (c_int, c_void_p),
    "partition_get_start": (c_int64, c_void_p),
    "partition_get_size": (c_int64, c_void_p),
    "partition_get_type": (c_int, c_void_p),
    "partition_get_type_string": (c_char_p, c_void_p),
    "partition_get_uuid": (c_char_p, c_void_p),
    "partition_get_flags": (c_ulonglong, c_void_p),
}
_END_BYTES = 516 * 1024
_ANDROID_ORDER = {"ntfs": 0, "ext2": 0, "ext3": 0, "ext4": 0, "vfat": 1, "exfat": 3}  # others: 2
_NOTHING = 1
_LABEL_UUID_TYPE, _BAD_CHECKSUM = 1 << 1 | 1 << 3 | 1 << 5, 1 << 10


@dataclass(frozen=True)
class Signature:
    fs_type: str = ""
    uuid: str = ""
    label: str = ""


@dataclass(frozen=True)
class TableEntry:
    number: int
    start: int  # in 512-byte units, as is the size
    size: int
    mbr_type: int
    gpt_type: str
    guid: str
    flags: int


@dataclass(frozen=True)
class Table:
    kind: str = "none"
    entries: tuple[TableEntry, ...] = ()


def probe_filesystem(fd: int, offset: int = 0, length: int = 0, first: bool = False) -> Signature:
    """An empty signature means that nothing was recognised.

    Several signatures are an error, unless `first` asks for the one that Android's blkid reports.
    """
    _read_ends_ahead(fd, offset, offset + length if length else os.lseek(fd, 0, os.SEEK_END))
    with _probe(fd, offset, length) as probe:
        result = _call("do_safeprobe", probe)
        if result == _NOTHING:  # perhaps only a checksum is wrong, which a checker may mend
            _call("probe_set_superblocks_flags", probe, _LABEL_UUID_TYPE | _BAD_CHECKSUM)
            result = _call("do_safeprobe", probe)
        if result == _NOTHING:
            return Signature()
        # Newer releases of libblkid report several signatures as a plain error.
        if result and len(found := _all_signatures(probe)) > 1:
            if first:
                return min(found, key=lambda each: _ANDROID_ORDER.get(each.fs_type, 2))
            raise OSError(errno.EIO, "it carries the signatures of several filesystems")
        if result:
            raise OSError(errno.EIO, "reading it failed")
        return _signature(probe)


def read_table(fd: int) -> Table:
    with _probe(fd) as probe:
        listing = _call("probe_get_partitions", probe)
        table = listing and _call("partlist_get_table", listing)
        if not table:
            return Table()
        kind = _call("parttable_get_type", table).decode()
        count = _call("partlist_numof_partitions", listing)
        entries = (_entry(_call("partlist_get_partition", listing, i)) for i in range(count))
        return Table("mbr" if kind == "dos" else kind, tuple(entries))


def _signature(probe: int) -> Signature:
    return Signature(*(_value(probe, name) for name in (b"TYPE", b"UUID", b"LABEL")))


def _all_signatures(probe: int) -> list[Signature]:
    _call("reset_probe", probe)
    found = []
    while not _call("do_probe", probe):
        found.append(_signature(probe))
    return found


def _read_ends_ahead(fd: int, start: int, end: int) -> None:
    """Most signatures sit near an end, and libblkid would ask the disk for each in turn."""
    for position in (start, max(start, end - _END_BYTES)):
        os.posix_fadvise(fd, position, _END_BYTES, os.POSIX_FADV_WILLNEED)


def _entry(partition: int) -> TableEntry:
    def get(field: str) -> Any:
        return _call(f"partition_get_{field}", partition)

    gpt_type, guid = ((get(field) or b"").decode() for field in ("type_string", "uuid"))
    return TableEntry(
        get("partno"), get("start"), get("size"), get("type"), gpt_type, guid, get("flags")
    )


def _value(probe: int, name: bytes) -> str:
    value = c_char_p()
    _call("probe_lookup_value", probe, name, ctypes.byref(value), None)
    raw = value.value or b""
    try:
        return raw.decode()
    except UnicodeDecodeError:  # a FAT label, in the code page of the PC that wrote it
        return raw.decode("cp850")


@contextlib.contextmanager
def _probe(fd: int, offset: int = 0, length: int = 0) -> Iterator[int]:
    probe = _call("new_probe")
    try:
        if _call("probe_set_device", probe, fd, offset, length):
            raise OSError(errno.EIO, "reading it failed")
        yield probe
    finally:
        _call("free_probe", probe)


def _call(name: str, *arguments: Any) -> Any:
    return load()[name](*arguments)


@functools.cache
def load() -> dict[str, Any]:
    library = ctypes.CDLL("libblkid.so.1")
    functions = {name: getattr(library, f"blkid_{name}") for name in _SIGNATURES}
    for name, (result, *arguments) in _SIGNATURES.items():
        functions[name].restype, functions[name].argtypes = result, arguments
    return functions
