"""Installing and starting the mounter that a mounter file describes."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from voldlab._errors import CheckFailed
from voldlab._machine.computer import Computer
from voldlab._machine.machine import Machine
from voldlab._machine.time_limits import scaled
from voldlab._text import printable_lines
from voldlab_images.cache import Cache, digest
from voldlab_images.recipe import Recipe

from .installation import SCRIPT, install
from .journal import last_output, output
from .mounter import ExternalMounter
from .mounter_file import MounterFile

START_SECONDS = 120.0

_INIT_ENDED = "its start command ended with status"
# The end of process 1 would panic the kernel before the command's last words were read.
_OUTLIVE_FAILURE = f"trap 'echo {_INIT_ENDED} $?; exec sleep infinity' EXIT\n"


@dataclass(frozen=True)
class ExternalSetup:
    file: MounterFile

    @property
    def name(self) -> str:
        return self.file.name

    @property
    def recipe(self) -> Recipe:
        return Recipe(more_packages=self.file.packages, more_modules=self.file.modules)

    @property
    def boot_properties(self) -> Mapping[str, str]:
        return {}

    @property
    def identity(self) -> str:
        file = self.file
        how = (file.start, file.as_init, file.settle, file.mount_roots, file.modules)
        return digest(SCRIPT, ascii(how), file.files)

    @property
    def summary(self) -> Mapping[str, Any]:
        return {"mounter": self.name, "profile": None, "properties": {}, "fstab": None}

    def start(self, machine: Machine, cache: Cache) -> None:
        file, since = self.file, len(machine.timeline.records)
        began = time.monotonic()
        problem = install(machine, file) or machine.agent.call(
            "mounter.start",
            f"{self.name} to start",
            2 * scaled(START_SECONDS),
            command=_OUTLIVE_FAILURE + file.start if file.as_init else file.start,
            as_init=file.as_init,
            settle_command=file.settle,
            mount_roots=file.mount_roots,
            seconds=scaled(START_SECONDS),
        )
        with machine.journal_mark() as mark:
            machine.agent.call("system.mark_journal", mark=mark)
        if any(line.startswith(_INIT_ENDED) for line in output(machine.timeline, since)):
            problem = "with as_init, its start command must end with `exec` and an init that stays"
        if problem:
            said = last_output(machine.timeline, since)
            if time.monotonic() - began >= scaled(START_SECONDS):
                said += machine.timeline.starvation(scaled(START_SECONDS))
            raise CheckFailed(printable_lines(f"{self.name} did not start: {problem}. {said}"))

    def connect(self, computer: Computer) -> ExternalMounter:
        return ExternalMounter(computer, self.file)
