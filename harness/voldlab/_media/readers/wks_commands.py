"""The commands of a kickstart file. wic reads them with argparse, and so does this."""

import argparse
import itertools
import shlex
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

from ..sizes import GIB, KIB, MIB
from ..table_format import GPT_ENTRIES
from .board_layout import Reading
from .source_text import Includes, Place, Value, expand, numbered_lines

_MAX_COMMANDS = 2 * GPT_ENTRIES  # some partitions have no entry
_UNITS = {"k": KIB, "K": KIB, "M": MIB, "G": GIB}
_SWITCHES = ("active", "hidden", "mbr", "no-table", "no-fstab-update", "use-label", "use-uuid")
_LISTS = ("exclude-path", "include-path")
_OTHER_NAMES = {"extra-filesystem-space": ["--extra-space"], "ondisk": ["--ondrive"]}
_OPTIONS = {
    "part": (
        *(*_SWITCHES, *_LISTS, "align", "offset", "size", "fixed-size", "overhead-factor", "type"),
        *("extra-filesystem-space", "extra-partition-space", "source", "sourceparams", "fstype"),
        *("label", "fsuuid", "mkfs-extraopts", "part-name", "part-type", "system-id", "uuid"),
        *("ondisk", "rootfs-dir", "change-directory", "fsoptions", "fspassno"),
    ),
    "bootloader": ("append", "configfile", "diskid", "ptable", "source", "timeout"),
    "include": (),
}
_NEEDED_VALUES = ("align", "offset", "size", "fixed-size", "part-type", "part-name", "ptable")


@dataclass(frozen=True)
class Command:
    place: Place
    name: str
    subject: str
    """A partition's mount point, or the included file."""
    options: dict[str, Value]

    def text(self, option: str, default: str = "") -> str:
        return self.options[option].text if option in self.options else default

    def choice(self, option: str, *choices: str) -> str:
        """The first is the default."""
        return self.options[option].one_of(choices) if option in self.options else choices[0]

    def size(self, option: str) -> int:
        value = self.options.get(option)
        if value and option == "offset":
            return size_in_kib_or_sectors(value)
        return value.size({"": MIB, **_UNITS}) if value else 0


def size_in_kib_or_sectors(value: Value) -> int:
    return value.size({"": KIB, "s": 512, "S": 512, **_UNITS})


class _Parser(argparse.ArgumentParser):
    def __init__(self, command: str) -> None:
        super().__init__(add_help=False, argument_default=argparse.SUPPRESS)
        if command != "bootloader":
            self.add_argument("subject", nargs="?", default="")
        for key in _OPTIONS[command]:
            flags = [f"--{key}", *_OTHER_NAMES.get(key, [])]
            if key in _SWITCHES:
                self.add_argument(*flags, dest=key, action="store_const", const=[""])
            elif key in _LISTS:
                self.add_argument(*flags, dest=key, nargs="+")
            else:
                self.add_argument(*flags, dest=key, action="append")

    def error(self, message: str) -> NoReturn:
        raise ValueError(message)


def read_commands(reading: Reading) -> list[Command]:
    parsers, includes = {name: _Parser(name) for name in _OPTIONS}, Includes(reading.path)

    def read(path: Path, depth: int) -> Iterator[Command]:
        for place, line in numbered_lines(path):
            command = _parse(place, expand(line, reading.defines), parsers, reading)
            if command and command.name == "include":
                name = Value(place, "include", command.subject)
                yield from read(includes.find(name, depth), depth + 1)
            elif command:
                yield command

    commands = list(itertools.islice(read(reading.path, 0), _MAX_COMMANDS + 1))
    if len(commands) > _MAX_COMMANDS:
        raise commands[-1].place.error(f"a disk may have {GPT_ENTRIES} partitions. Remove some.")
    return commands


def _parse(
    place: Place, line: str, parsers: dict[str, _Parser], reading: Reading
) -> Command | None:
    if not line.strip() or line.lstrip().startswith("#"):  # from a variable
        return None
    try:
        first, *words = shlex.split(line)
    except ValueError as error:
        raise place.error(f"{str(error).lower()}. Mind the quotes and backslashes.") from None
    name = Value(place, "the command", first).text
    if name not in parsers:
        raise place.error(f"{name[:40]!r} is not read. Use part, bootloader or include.")
    try:
        found, rest = parsers[name].parse_known_args(words)
    except ValueError as error:
        raise place.error(f"wic refuses this: {error}. Write it like --option=value.") from None
    given = vars(found)
    subject = Value(place, "a word", given.pop("subject", "")).text
    if any(word.startswith("#") for word in (subject, *rest[:1])):
        raise place.error("wic takes no comment after a command. Give it a line of its own.")
    if rest:
        flags = [f"--{key}" for key in _OPTIONS[name]]
        word = Value(place, "a word", rest[0]).text.partition("=")[0]
        stray = next((w for w in rest if w.startswith("--")), word).partition("=")[0]
        raise place.unknown(f"wic's {name}", "option", stray, flags)
    for key, values in given.items():
        for earlier in values[:-1] if key not in _LISTS else []:
            if earlier != values[-1]:
                reading.ignore(place, "wic", f"--{key} {earlier}")
    options = {key: Value(place, f"--{key}", values[-1]) for key, values in given.items()}
    command = Command(place, name, subject, options)
    for key in _NEEDED_VALUES:  # so that an error names the first line with an unknown variable
        command.text(key)
    return command
