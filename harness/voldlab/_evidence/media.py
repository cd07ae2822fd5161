"""Saving the media as they were left, each as a qcow2 that needs no other file."""

import re
import shlex
import shutil
import subprocess
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from voldlab_images.tools import require

from .._guest.device import Device
from .._machine.time_limits import scaled

COPY_SECONDS = 20.0  # for all the media together


@dataclass(frozen=True)
class SavedMedium:
    file: str  # relative to the failure folder
    medium: str
    bus: str
    port: int
    sector_size: int
    plugged: bool

    @property
    def check_command(self) -> str:
        sectors = [] if self.sector_size == 512 else ["--sector-size", str(self.sector_size)]
        return shlex.join(["voldlab", "check", self.file, "--bus", self.bus, *sectors])


def save_media(disks: Sequence[Device], folder: Path) -> tuple[list[SavedMedium], list[str]]:
    """The media that were saved, and what went wrong with any."""
    saved, gaps, deadline = [], [], time.monotonic() + scaled(COPY_SECONDS)
    for number, disk in enumerate(disks, 1):
        medium = disk.medium
        stem = re.sub(r"[^A-Za-z0-9]+", "-", Path(medium.name).stem).strip("-")[:40] or "medium"
        file = f"media/disk{number}-{stem}.qcow2"
        (folder / "media").mkdir(exist_ok=True)
        if problem := _flatten(disk.overlay, folder / file, deadline):
            shutil.copyfile(disk.overlay, folder / file)
            gaps.append(
                f"{file} holds only what the guest wrote, and needs {medium.path}: {problem}. "
                "Join the two with `qemu-img convert -O qcow2`."
            )
        saved.append(
            SavedMedium(file, medium.name, disk.bus, disk.port, medium.sector_size, disk.is_plugged)
        )
    return saved, gaps


def _flatten(overlay: Path, target: Path, deadline: float) -> str | None:
    """Copy an overlay with its backing file. Returns why that failed, or None.

    qemu-img skips holes and zeros, so the time depends on the data and not on the disk's size.
    """
    convert = [require("qemu-img"), "convert", "--force-share", "-f", "qcow2", "-O", "qcow2"]
    try:
        done = subprocess.run(
            [*convert, overlay, target.absolute()],
            capture_output=True,
            timeout=max(deadline - time.monotonic(), 0),
        )
    except subprocess.TimeoutExpired:
        return f"copying the media took more than {scaled(COPY_SECONDS):g} s"
    if done.returncode:
        return done.stderr.decode(errors="replace").strip() or f"status {done.returncode}"
    return None
