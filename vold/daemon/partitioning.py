"""The tables that `partition` writes. A plan is complete and valid before anything is erased."""

import os
from dataclasses import dataclass

from vold.common import properties
from vold.common.errors import IllegalArgument
from vold.common.interface import PartitionType
from vold.common.mount_rules import GPT_ANDROID_EXPAND, GPT_ANDROID_META, GPT_BASIC_DATA

from .formatting import MIB
from .fs.base import tool_failed
from .programs import run_on_device

_RATIOS = range(10, 91)
_META_MIB, _LEAST_PRIVATE_MIB = 16, 16
_LEAST_DISK_MIB = {PartitionType.PUBLIC: 4, PartitionType.PRIVATE: 64, PartitionType.MIXED: 64}
_SFDISK_SECONDS = 60.0


@dataclass(frozen=True)
class Plan:
    script: str  # for sfdisk
    private_guid: str = ""


def plan(type_number: int, ratio: int, size: int, sector: int) -> Plan:
    if type_number not in list(PartitionType):
        raise IllegalArgument(f"Type {type_number} is not 0 (public), 1 (private) or 2 (mixed)")
    kind = PartitionType(type_number)
    shares = kind == PartitionType.MIXED and ratio > 0
    if shares and ratio not in _RATIOS:
        raise IllegalArgument(f"Ratio {ratio} is not between {_RATIOS[0]} and {_RATIOS[-1]}")
    if size < _LEAST_DISK_MIB[kind] * MIB:
        raise IllegalArgument(
            f"A {kind.name.lower()} disk needs {_LEAST_DISK_MIB[kind]} MiB; this has {size // MIB}"
        )
    if kind != PartitionType.PUBLIC:
        return _adopting(size, size // 100 * ratio // MIB if shares else 0)
    if size // sector >= 2**32:  # more than an MBR can describe
        return Plan(f"label: gpt\nstart=1MiB, type={GPT_BASIC_DATA}\n")
    return Plan("label: dos\nstart=1MiB, type=c\n")


def _adopting(size: int, shared_mib: int) -> Plan:
    private_start = 1 + shared_mib + _META_MIB
    private_mib = size // MIB - private_start - 1  # the last MiB holds the backup table
    if private_mib < _LEAST_PRIVATE_MIB:
        raise IllegalArgument(
            f"That leaves less than {_LEAST_PRIVATE_MIB} MiB to adopt. Use a lower ratio"
        )
    guid = _random_guid()
    entries = (
        (1, shared_mib, f"type={GPT_BASIC_DATA}, name=shared"),
        (1 + shared_mib, _META_MIB, f"type={GPT_ANDROID_META}, name=android_meta"),
        (
            private_start,
            private_mib,
            f"type={GPT_ANDROID_EXPAND}, name=android_expand, uuid={guid}",
        ),
    )
    lines = (f"start={start}MiB, size={mib}MiB, {rest}\n" for start, mib, rest in entries if mib)
    return Plan("label: gpt\n" + "".join(lines), guid)


def _random_guid() -> str:
    digits = os.urandom(16).hex()  # importing uuid would slow every start down
    return f"{digits[:8]}-{digits[8:12]}-4{digits[13:16]}-a{digits[17:20]}-{digits[20:]}"


async def write_table(node: str, script: str) -> None:
    command = ("sfdisk", "--quiet", "--no-reread", "--no-tell-kernel", node)
    outcome = await run_on_device(
        command, node, properties.scaled(_SFDISK_SECONDS), stdin=script.encode()
    )
    if outcome.status:
        raise tool_failed("sfdisk", outcome)
