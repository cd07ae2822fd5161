"""Qualcomm's partitions.conf, from which its tools generate a partition.xml."""

import getopt
from collections.abc import Mapping

from ..sizes import GIB, KIB, MIB
from .board_layout import BoardLayout, Reading
from .qualcomm import Settings, lay_out
from .source_text import Place, Value, expand, numbered_lines

SIGNATURE = r"^[ \t]*--(disk|partition)[ \t]+--"

_UNITS = {"": 1} | {
    letter + end: size
    for letters, size in (("Kk", KIB), ("Mm", MIB), ("Gg", GIB))
    for letter in letters
    for end in ("", "B", "b")
}
# The options that only have another name in partition.xml.
_DISK_NAMES = {
    "sector-size-in-bytes": "SECTOR_SIZE_IN_BYTES",
    "write-protect-boundary": "WRITE_PROTECT_BOUNDARY_IN_KB",
}
_PARTITION_NAMES = {"name": "label", "type-guid": "type"}
_PARTITION_NAMES |= {"filename": "filename", "uniqueguid": "uniqueguid"}
_FLAGS = ("bootable", "readonly", "active", "successful", "unbootable")
_COUNTERS = {"priority": ("priority", 0b11), "tries-remaining": ("triesremaining", 0b111)}
_ATTRIBUTE_BITS = {"bootable": 1 << 2, "readonly": 1 << 60}
_GROW = "grow-last-partition"
_OPTIONS = {
    "--disk": (*_DISK_NAMES, "type", "size", "align-partitions", _GROW),
    "--partition": (
        *(*_PARTITION_NAMES, *_FLAGS, *_COUNTERS),
        *("size", "lun", "phys-part", "attributes", "sparse"),
    ),
}


def read(reading: Reading) -> BoardLayout:
    disk: Settings | None = None
    luns: dict[int, list[Settings]] = {}
    size = 0
    for place, raw in numbered_lines(reading.path):
        line = expand(raw, reading.defines)
        command = Value(place, "the command", "".join(line.split()[:1])).text
        if command not in _OPTIONS:
            reading.ignore(place, "ptool", line, _OPTIONS)
            continue
        options = _options(place, command, line, reading)
        if command == "--partition":
            lun = options.get("lun") or options.get("phys-part")
            partition = _partition(place, options, reading)
            luns.setdefault(lun.number(10) if lun else 0, []).append(partition)
        elif disk:
            raise place.error("this is a second --disk. Keep one in each file.")
        else:
            disk = _disk(place, options, reading)
            size = options["size"].size(_UNITS) if "size" in options else 0
    if disk is None:
        raise Place(reading.path).error("it has no --disk line. Add one.")
    # The size is the whole device's, so it says nothing of one LUN among several.
    return lay_out(reading, disk, luns, size if len(luns) == 1 else 0)


def _options(place: Place, command: str, line: str, reading: Reading) -> dict[str, Value]:
    if "\t" in line.partition("#")[0].strip():
        raise place.error("ptool takes no tab between words. Use spaces.")
    known = _OPTIONS[command]
    words = [word for word in line.split(" ") if word][1:]
    try:
        found, rest = getopt.gnu_getopt(words, "", [key + "=" * (key != _GROW) for key in known])
    except getopt.GetoptError as error:
        flags = [f"--{key}" for key in known]
        if f"--{error.opt}" in flags:
            raise place.error(f"{error}. Correct it.") from None
        raise place.unknown(command, "option", f"--{error.opt}", flags) from None
    if rest and not rest[0].startswith("#"):
        reading.ignore(place, "ptool", Value(place, "a word", " ".join(rest)).text)
    options = {flag[2:]: Value(place, flag, text) for flag, text in found}
    for flag, text in found:
        if options[flag[2:]].raw != text:
            reading.ignore(place, "ptool", f"{flag}={text}")
    return options


def _disk(place: Place, options: dict[str, Value], reading: Reading) -> Settings:
    if "type" not in options:
        reading.note(place, "a --type such as emmc, without which ptool makes nothing")
    elif options["type"].text == "nand":
        raise options["type"].error("Raw flash has no partition table. Use another disk's file.")
    else:
        options["type"].one_of(("emmc", "nvme", "spinor", "ufs"))
    alignment = options["align-partitions"].number(10) if "align-partitions" in options else 4 * KIB
    derived = {
        "GROW_LAST_PARTITION_TO_FILL_DISK": _GROW in options,
        "ALIGN_PARTITIONS_TO_PERFORMANCE_BOUNDARY": True,
        "PERFORMANCE_BOUNDARY_IN_KB": alignment // KIB,
    }
    return _settings(place, options, _DISK_NAMES, derived)


def _partition(place: Place, options: dict[str, Value], reading: Reading) -> Settings:
    if "size" not in options:
        raise place.error("the partition has no size. Add --size.")
    derived = {
        "type": "0" * 32,
        "size_in_kb": options["size"].size(_UNITS) // KIB,
        "readonly": True,
    }
    if "type-guid" not in options:
        reading.note(place, "an unused entry, since it has no --type-guid")
    if attributes := options.get("attributes"):
        bits = attributes.number(16)
        derived |= {key: bool(bits & bit) for key, bit in _ATTRIBUTE_BITS.items()}
        if others := bits & ~sum(_ATTRIBUTE_BITS.values()):
            reading.ignore(place, "ptool", f"--attributes={others:#x}")
    for key in filter(options.__contains__, _FLAGS):
        word = options[key].text.lower()
        derived[key] = word in ("1", "y", "yes", "true")
        if not derived[key] and word not in ("0", "n", "no", "false"):
            reading.note(place, f"false for --{key}={word[:40]}, as in ptool")
    for key, (name, mask) in _COUNTERS.items():
        derived[name] = (number := options[key].number(10) if key in options else 0) & mask
        if number > mask:
            reading.note(place, f"{number & mask} for --{key}={number}, as in ptool")
    return _settings(place, options, _PARTITION_NAMES, derived)


def _settings(
    place: Place, options: dict[str, Value], names: dict[str, str], derived: Mapping[str, object]
) -> Settings:
    values = {key: Value(place, key, str(value).lower()) for key, value in derived.items()}
    return Settings(
        place, values | {new: options[old] for old, new in names.items() if old in options}
    )
