"""Choosing between KVM and emulation.

/dev/kvm can open and still not run a guest, as in some nested VMs, so only a real boot counts.
"""

import functools
import os
import platform
from pathlib import Path

from voldlab_images.cache import Cache, digest
from voldlab_images.tools import run_tool

from .._errors import GuestDied, HarnessError, InputError, WaitTimeout
from .hardware import BOARD
from .qemu import BINARY, Qemu
from .timeline import Timeline

_PROBE_SECONDS = 6


@functools.cache
def qemu_version() -> str:
    return run_tool(BINARY, "--version").splitlines()[0]


def choose_accelerator(cache: Cache, kernel: Path) -> str:
    """`kvm` or `tcg`. $VOLDLAB_ACCEL overrides the choice."""
    forced = os.environ.get("VOLDLAB_ACCEL", "").lower()
    if forced in ("kvm", "tcg"):
        return forced
    if forced not in ("", "auto"):
        raise InputError(f"VOLDLAB_ACCEL is {forced!r}. Set it to kvm, tcg or auto.")
    if not os.access("/dev/kvm", os.R_OK | os.W_OK):
        return "tcg"

    def probe(folder: Path) -> None:
        (folder / "answer").write_text("kvm" if _kvm_boots(kernel) else "tcg")

    key = digest(qemu_version(), platform.node(), platform.release())
    return (cache.entry("accelerator", key, probe) / "answer").read_text()


def _kvm_boots(kernel: Path) -> bool:
    """With no root filesystem, a kernel that has started in full says so and panics."""
    timeline = Timeline()
    boot = ["-accel", "kvm", "-m", "256", "-kernel", str(kernel), "-append", "console=ttyS0 quiet"]
    try:
        qemu = Qemu([*BOARD, *boot], timeline)
    except HarnessError:
        return False
    try:
        timeline.wait_for_record(
            "console", lambda line: "VFS:" in line["text"], "the kernel", 0, _PROBE_SECONDS
        )
    except (WaitTimeout, GuestDied):
        return False
    finally:
        qemu.kill()
    return True
