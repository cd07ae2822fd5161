"""Options for the program that makes a filesystem, as a build passes them to it."""

import getopt
import shlex
from dataclasses import dataclass

from .fields import text

Option = tuple[str, str]
"""A flag with its dashes, and its value or ""."""


@dataclass(frozen=True)
class Mkfs:
    """Each set of options is written as for getopt."""

    program: str
    passed_on: str
    without_effect: str
    """These change only how the program works or talks."""
    label: str
    uuid: str
    long: tuple[str, ...] = ()


# Options that name a file are left out: a layout must not make mkfs read or write one.
_EXT = Mkfs("mke2fs", "b:C:e:E:g:G:i:I:jJ:m:M:N:o:O:r:t:T:", "cDFKqv", "-L", "-U")
MKFS = {
    "vfat": Mkfs(
        *("mkfs.fat", "aAb:D:f:F:g:h:M:r:R:s:S:", "cCIv", "-n", "-i"),
        long=("codepage=", "invariant", "mbr=", "variant="),
    ),
    "ext2": _EXT,
    "ext3": _EXT,
    "ext4": _EXT,
    "f2fs": Mkfs("mkfs.f2fs", "a:C:e:E:g:io:O:rR:s:T:w:z:", "d:fqt:", "-l", "-U"),
}


def read_options(value: object, fs: str) -> list[Option]:
    """From a line as for a shell, or a list of its words. Raises ValueError."""
    if fs not in MKFS:
        raise ValueError(f"voldlab passes options only for {', '.join(MKFS)}. Remove them")
    mkfs = MKFS[fs]
    words = list(map(text, value)) if isinstance(value, list | tuple) else shlex.split(text(value))
    short = f"{mkfs.passed_on}{mkfs.without_effect}{mkfs.label[1]}:{mkfs.uuid[1]}:"
    try:
        options, rest = getopt.gnu_getopt(words, short, list(mkfs.long))
    except getopt.GetoptError as error:
        raise ValueError(f"for {mkfs.program} in a layout, {error}. Correct or remove it") from None
    if rest:
        raise ValueError(f"{rest[0]!r} belongs to no option of {mkfs.program}. Remove it")
    return [(flag, word) for flag, word in options if flag[1] not in mkfs.without_effect]


def as_words(options: list[Option]) -> list[str]:
    words = []
    for flag, value in options:
        if flag.startswith("--"):
            words.append(f"{flag}={value}" if value else flag)
        else:
            words += [flag, value] if value else [flag]
    return words


def parse_mkfs_options(value: object, fs: str) -> tuple[str, ...]:
    """A layout's own `mkfs_options`."""
    options = read_options(value, fs)
    for key, flag in (("label", MKFS[fs].label), ("uuid", MKFS[fs].uuid)):
        if flag in dict(options):
            raise ValueError(f'{flag} has a key of its own. Use "{key}"')
    return tuple(as_words(options))
