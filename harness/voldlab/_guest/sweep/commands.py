"""Running the user's commands on a volume, and noting what they did."""

import contextlib
import shlex
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import PurePosixPath
from typing import Any

from voldlab._errors import InputError, WaitTimeout
from voldlab._machine.processes import Runner
from voldlab._media.sizes import format_size

from ..device import Device
from ..lab import Lab
from .findings import one_line
from .plan import MAX_OLD_BYTES, MAX_OLD_FILES
from .workers import Worker

_GUARD_SECONDS = 0.25


def in_volume(folder: str, steps_done: int, script: str) -> str:
    """All on its first line, so that the shell's line numbers stay right."""
    return f"cd {shlex.quote(folder)} || exit; export STEPS_DONE={steps_done}; {script}"


def as_script(lab: Lab, name: str, command: str) -> str:
    """The command as it is run. A typing error in a check would otherwise fail every state."""

    def complaint(text: str) -> str:
        result = Runner(lab.machine).run(["/bin/sh", "-n", "-c", text], check=False)
        return one_line(result.stderr) if result.exit_code else ""

    if name == "check" and (said := complaint(command)):
        raise InputError(f"check is no shell command: {said}. Correct it.")
    return stop_at_failure(command, lambda text: not complaint(text))


def stop_at_failure(command: str, parses: Callable[[str], bool]) -> str:
    """A script that ends at the first line that fails.

    `set -e` passes over a line such as `a && b` or `! a`, so the next line starts by returning that
    line's status again. Only the shell can tell where a line is not continued.
    """
    first, *rest = command.rstrip("\n").split("\n")
    if not rest or not ("&&" in command or "!" in command):
        return f"set -e; {command}"
    lines, unfinished = [first], first
    for line in rest:
        is_new = parses(f"{{ :\n{unfinished}\n}}") and not unfinished.endswith("\\")
        lines.append(f"_is $?; {line}" if is_new else line)
        unfinished = line if is_new else f"{unfinished}\n{line}"
    return "set -e; _is() { return $1; }; " + "\n".join(lines)


class Session:
    """Commands on one mount of a volume. `guard` is called while they run, and may raise."""

    def __init__(
        self,
        worker: Worker,
        device: Device,
        folder: str,
        timeout: float,
        guard: Callable[[], None] = lambda: None,
    ) -> None:
        self._worker, self._timeout, self._guard = worker, timeout, guard
        self._call = worker.lab.machine.agent.call
        self._touched: set[str] = set()
        self.folder, self.disk, self.has_written = folder, device.await_kernel(), False

    def survey(self) -> dict[str, int]:
        """The CRC-32 of each file that can be read."""
        found = self._ask("survey", max_files=MAX_OLD_FILES, max_bytes=MAX_OLD_BYTES)
        if found is None:
            raise InputError(
                f"the volume holds over {MAX_OLD_FILES:,} files or {format_size(MAX_OLD_BYTES)}, "
                "and all would be read in each state. Delete some in the prepare command."
            )
        return _readable(found)

    def checksums(self, names: Iterable[str]) -> dict[str, int]:
        return _readable(self._ask("checksums", names=list(names)))

    def begin(self) -> None:
        self._ask("begin", disk=self.disk)

    def run(self, name: str, script: str, steps_done: int = 0, early: str | None = None) -> None:
        """Require that it succeeds."""
        command = in_volume(self.folder, steps_done, script)
        process = Runner(self._worker.lab.machine).spawn_function(
            "sweep.run", command=command, folder=self.folder, early=early
        )
        for _ in self._waiting():
            with contextlib.suppress(WaitTimeout):
                result = process.wait(_GUARD_SECONDS)
                break
        else:
            raise self._too_slow(f"{name} did not end in")
        if result.exit_code:
            said = one_line((result.stderr or result.stdout)[-300:]) or "it printed nothing"
            raise InputError(
                f"{name} ended with status {result.exit_code} though nothing was pulled: {said}. "
                "Correct the command. It ends at the first part that fails."
            )

    def end(self, name: str) -> None:
        """Wait for what the commands left in the background."""
        for _ in self._waiting():
            if not (left := self._call("surroundings.await_background", seconds=_GUARD_SECONDS)):
                break
        else:
            raise self._too_slow(f"{name} left {one_line(', '.join(left))} running for over")
        done = self._ask("end")
        self._touched, self.has_written = set(done["touched"]), done["wrote"]
        self._worker.note_changes(done["changes"])

    def has_touched(self, name: str) -> bool:
        """Whether the commands wrote, moved or deleted a file, or a folder above it."""
        return not self._touched.isdisjoint([name, *map(str, PurePosixPath(name).parents[:-1])])

    def _ask(self, function: str, **arguments: object) -> Any:
        what = "the volume's files to be read"
        return self._call(f"sweep.{function}", what, self._timeout, folder=self.folder, **arguments)

    def _too_slow(self, what: str) -> InputError:
        starved = self._worker.lab.timeline.starvation(self._timeout)
        return InputError(
            f"{what} {self._timeout:g} s. Make it end, or raise the timeout.{starved}"
        )

    def _waiting(self) -> Iterator[None]:
        deadline = time.monotonic() + self._timeout
        yield
        while time.monotonic() < deadline:
            self._guard()
            yield


def _readable(found: Mapping[str, int | str]) -> dict[str, int]:
    return {name: checksum for name, checksum in found.items() if isinstance(checksum, int)}
