"""Arguments that `voldlab check` and `voldlab image` share."""

import argparse
import os
import sys
from collections.abc import Iterable
from pathlib import Path

from .._errors import InputError
from .._media import prepare
from .._media.defines import Defines
from .._media.medium import CheckedMedium
from .._media.readers.source_text import name_and_value
from .._media.sizes import MIB, parse_size


def add_medium_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--list", action="store_true", help="list the stock media and stop")
    parser.add_argument(
        "--sector-size",
        metavar="512|4096",
        help="the drive's sector size (default: the layout's, else 512)",
    )
    parser.add_argument(
        "--size",
        type=_disk_size,
        help="the drive's size, such as 8GiB, in place of the layout's or the image's",
    )
    add_define_option(parser)


def add_define_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--define",
        action="append",
        default=[],
        type=name_and_value,
        metavar="NAME=VALUE",
        help="the value of a variable in a board's layout; may be repeated",
    )


def prepare_media(names: Iterable[str], args: argparse.Namespace) -> dict[str, CheckedMedium]:
    """Check each medium with these options, and name a --define that none of them uses."""
    defines, options = Defines(dict(args.define)), vars(args)
    prepared = {
        name: prepare(name, options.get("sector_size"), size=options.get("size"), defines=defines)
        for name in dict.fromkeys(names)
    }
    if unused := defines.unused():
        print(f"voldlab: {unused}", file=sys.stderr)
    return prepared


def _disk_size(value: str) -> int:
    try:
        size = parse_size(value)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    if size < MIB:
        raise argparse.ArgumentTypeError(f"{value} is under 1 MiB. Add a unit, as in 8GiB")
    return size


def check_output(path: Path, inputs: list[str | Path]) -> None:
    """Refuse an output that cannot be written, or that is an input, before the slow work."""
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder. Name a file.")
    if not os.path.isdir(path.parent):
        raise InputError(f"{path}: the folder {path.parent} does not exist. Create it first.")
    if not os.access(path if os.path.exists(path) else path.parent, os.W_OK):
        raise InputError(f"{path}: not writable. Choose another place.")
    if os.path.exists(path) and any(os.path.exists(i) and path.samefile(i) for i in inputs):
        raise InputError(f"{path} is also an input. Choose another name.")
