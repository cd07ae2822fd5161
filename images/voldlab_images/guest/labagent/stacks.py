"""Block devices that are built on others: dm, md and loop."""

import contextlib
import fcntl
import os
import struct
from collections.abc import Collection
from typing import TypedDict

from .kernel import device_text, read_text

_LOOP_GET_STATUS64, _LOOP_INFO_BYTES = 0x4C05, 232


class Stack(TypedDict):
    title: str
    devices: dict[str, str]  # names by number: itself, then its partitions
    beneath: dict[str, str]  # the same for what it is on; the name stands in for a lost number
    is_on_a_file: bool


def find() -> list[Stack]:
    found = []
    for name in sorted(os.listdir("/sys/block")):
        with contextlib.suppress(OSError):  # it has just gone, or is a loop device that is not used
            if stack := _loop(name) if name.startswith("loop") else _holder(name):
                found.append(stack)
    return found


def above(device: str, stacks: Collection[Stack]) -> dict[str, str]:
    """Names by number, of all that is built on a device itself, at any height."""
    found: dict[str, str] = {}
    for stack in stacks:
        if device in stack["beneath"] and not stack["is_on_a_file"]:
            for number, name in stack["devices"].items():
                found |= {number: name, **above(number, stacks)}
    return found


def with_partitions(disk: str) -> dict[str, str]:
    names = [disk, *(name for name in os.listdir(f"/sys/block/{disk}") if name.startswith(disk))]
    return {number_of(name): name for name in names}


def number_of(name: str) -> str:
    """A device that has gone has only its name."""
    try:
        return read_text(f"/sys/class/block/{name}/dev")
    except FileNotFoundError:
        return name


def _holder(name: str) -> Stack | None:
    """The link to a device beneath stays when that device goes."""
    if not (slaves := os.listdir(f"/sys/block/{name}/slaves")):
        return None
    title = f"device {name}"
    if name.startswith("dm-"):
        title = f"dm device {read_text(f'/sys/block/{name}/dm/name')}"
    beneath = {number_of(slave): slave for slave in slaves}
    return Stack(title=title, devices=with_partitions(name), beneath=beneath, is_on_a_file=False)


def _loop(name: str) -> Stack:
    file, devices = read_text(f"/sys/block/{name}/loop/backing_file"), with_partitions(name)
    with open(f"/dev/{name}", "rb", buffering=0) as loop:
        status = fcntl.ioctl(loop, _LOOP_GET_STATUS64, bytes(_LOOP_INFO_BYTES))
    filesystem, _, raw_device = struct.unpack_from("QQQ", status)
    return Stack(
        title=f"loop device {next(iter(devices))} on {file}",
        devices=devices,
        beneath={device_text(raw_device or filesystem): file.removesuffix(" (deleted)")},
        is_on_a_file=not raw_device,
    )
