"""A process's mount table."""

import os
import re
from typing import NamedTuple


class MountEntry(NamedTuple):
    id: int
    device: int
    root: str
    path: str
    fs_type: str
    source: str


def read_mounts(pid: int | str = "self") -> list[MountEntry]:
    with open(f"/proc/{pid}/mountinfo", "rb") as table:
        return [_parse(line.rstrip(b"\n").split(b" ")) for line in table]


def _parse(fields: list[bytes]) -> MountEntry:
    after = fields.index(b"-", 6)
    major, minor = map(int, fields[2].split(b":"))
    texts = (fields[3], fields[4], fields[after + 1], fields[after + 2])
    return MountEntry(int(fields[0]), os.makedev(major, minor), *map(_unescape, texts))


def _unescape(field: bytes) -> str:
    return os.fsdecode(re.sub(rb"\\([0-7]{3})", lambda code: bytes([int(code[1], 8)]), field))
