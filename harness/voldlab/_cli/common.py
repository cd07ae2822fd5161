"""What the commands that start a guest share."""

import argparse
import sys


def add_vold_src(parser: argparse.ArgumentParser) -> None:
    """`main` passes it on to every guest that the command starts."""
    parser.add_argument("--vold-src", metavar="DIR", help="run this copy of vold/ in the guest")


def show_progress(message: str) -> None:
    print(f"{message} ...", file=sys.stderr, flush=True)
