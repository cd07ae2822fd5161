"""Measure voldlab beside labgrid, udisks2 and bindfs, on this machine and in one run.

Exits 1 if a bar is missed. A peer that is not installed is reported as missing.
"""

import argparse
import json

from .._bench.suite import PARTS, Suite
from .._errors import InputError
from .common import add_vold_src, show_progress


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)} (default: all)"
    )
    parser.add_argument("--rounds", type=int, default=7, help="for most medians (default: 7)")
    parser.add_argument("--json", action="store_true", help="print the results as JSON")
    add_vold_src(parser)


def run(args: argparse.Namespace) -> int:
    for name in args.parts:
        if name not in PARTS:
            raise InputError(f"there is no part {name!r}. Use some of: {', '.join(PARTS)}.")
    if not 1 <= args.rounds <= 100:
        raise InputError(f"--rounds is {args.rounds}. Give a number from 1 to 100.")
    suite = Suite(args.rounds, show_progress)
    for name in args.parts or PARTS:
        show_progress(f"Measuring: {name}")
        PARTS[name](suite)
    print(json.dumps(suite.results.as_json(), indent=1) if args.json else suite.results)
    return 0 if suite.results.ok else 1
