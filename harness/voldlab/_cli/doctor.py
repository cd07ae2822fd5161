"""Say what this machine lacks, and the command that installs it."""

import argparse
import os
import platform
import re
import shutil
from collections.abc import Iterator

from voldlab_images.base import KEYRING
from voldlab_images.cache import Cache
from voldlab_images.mirror import choose_mirror
from voldlab_images.tools import PACKAGES, install_command, locate

from .._build import Build
from .._config import Config
from .._errors import HarnessError
from .._machine.accelerator import qemu_version
from .._machine.qemu import BINARY

_OLDEST_QEMU = (6, 2)
_GIB_NEEDED = 2


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--packages", action="store_true", help="print only the missing packages' names"
    )


def run(args: argparse.Namespace) -> int:
    missing = [package for program, package in PACKAGES.items() if not locate(program)]
    missing += [] if KEYRING.exists() else ["debian-archive-keyring"]
    missing = list(dict.fromkeys(missing))
    if args.packages:
        print(*missing)
        return 0
    findings = list(_examine(tools_present=not missing))
    for ok, subject, detail in findings:
        print(f"{'ok' if ok else 'PROBLEM':8}{subject:20}{detail}")
    if missing:
        print(f"\nInstall what is missing with:\n  {install_command(*missing)}")
    return 0 if all(ok for ok, _, _ in findings) else 3


def _examine(tools_present: bool) -> Iterator[tuple[bool, str, str]]:
    host = f"{platform.system()} {platform.machine()}"
    yield host == "Linux x86_64", "host", f"{host} (voldlab needs Linux x86_64)"
    for program in PACKAGES:
        yield bool(path := locate(program)), program, path or "not installed"
    yield KEYRING.exists(), "Debian's keys", str(KEYRING) if KEYRING.exists() else "not installed"
    if locate(BINARY):
        version = tuple(map(int, re.findall(r"\d+", qemu_version())[:2]))
        yield (
            version >= _OLDEST_QEMU,
            "QEMU",
            "{}.{} (voldlab needs {}.{})".format(*version, *_OLDEST_QEMU),
        )
    yield True, "mirror", choose_mirror() or "mmdebstrap's default"
    cache = Cache()
    try:
        free = shutil.disk_usage(cache.folder("base")).free / 2**30
    except HarnessError as error:
        yield False, "cache", str(error)
        return
    yield (
        free >= _GIB_NEEDED,
        "cache",
        f"{cache.root}, {free:.0f} GiB free (voldlab needs {_GIB_NEEDED})",
    )
    if tools_present and cache.entries("base"):
        yield True, "accelerator", _accelerator(cache)
    else:
        yield True, "guest", "not built yet; `voldlab build` does that"


def _accelerator(cache: Cache) -> str:
    if Build(Config(), cache).hardware().accelerator == "kvm":
        return "kvm"
    usable = os.access("/dev/kvm", os.R_OK | os.W_OK)
    return (
        f"tcg (emulation), as {'KVM did not boot a guest' if usable else '/dev/kvm is not usable'}"
    )
