"""Write a layout out as a raw disk image, ready to copy to a real stick."""

import argparse
import os
import shlex
from pathlib import Path

from .._errors import InputError
from .._media import Medium, prepare, sparse
from .._media.sizes import format_size
from .._media.stock import stock_listing
from .._text import printable
from .medium_options import add_medium_options, check_output


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "layout",
        nargs="?",
        metavar="LAYOUT",
        help="a layout file, an sfdisk script or a stock name",
    )
    parser.add_argument("-o", "--output", type=Path, metavar="FILE", help="the image to write")
    parser.add_argument("-f", "--force", action="store_true", help="replace FILE if it exists")
    add_medium_options(parser)


def run(args: argparse.Namespace) -> int:
    if args.list:
        print(stock_listing())
        return 0
    if not args.layout or not args.output:
        raise InputError("name a layout and an output: voldlab image stick.toml -o stick.img")
    output: Path = args.output
    prepared = prepare(args.layout, args.sector_size, size=args.size)
    check_output(output, [args.layout])
    if output.exists() and not output.is_file():
        raise InputError(f"{output} is not a plain file. Write an image, then copy it with dd.")
    if output.exists() and not args.force:
        raise InputError(f"{output} exists. Add --force to replace it.")
    medium = prepared.build()
    _write(medium, output)
    print(printable(f"Wrote {output}: {format_size(medium.size)}. To copy it to a stick:"))
    print(printable(f"  sudo dd if={shlex.quote(str(output))} of=/dev/sdX bs=4M conv=fsync"))
    return 0


def _write(medium: Medium, output: Path) -> None:
    """The output appears whole or not at all."""
    target = output.resolve()
    partial = target.with_name(f".voldlab-{os.getpid()}.partial")
    try:
        sparse.create(partial, medium.size)
        sparse.copy_into(medium.path, partial)
        partial.replace(target)
    except OSError as error:
        raise InputError(
            f"cannot write {output}: {error.strerror}. Choose another place."
        ) from None
    finally:
        partial.unlink(missing_ok=True)
