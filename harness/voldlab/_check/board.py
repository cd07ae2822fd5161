"""A real board's fstab. Its patterns name that board's buses, so one is pointed at the lab's."""

import re
from dataclasses import dataclass
from pathlib import Path

from .._errors import InputError
from .._text import printable, read_text
from .report import Finding

# For each kind of bus: how boards spell it in a pattern, and the lab's own pattern.
_KINDS = {
    "usb": (r"usb|[xeo]hci|dwc|otg", "/devices/*/usb*"),
    "sd": (r"mmc|sdhci|sdcc|sdcard|ext_?sd", "/devices/*/mmc_host/*"),
    "virtio": (r"virtio|/vd", "/devices/*/virtio*"),
    "nvme": (r"nvme", "/devices/*/nvme/*"),
}
_KIND_OF_BUS = {"uas": "usb", "reader": "usb"}


@dataclass(frozen=True)
class DiskSource:
    """A `voldmanaged=` line, or a `dev_mount` line of Android 4.2."""

    line: int
    nickname: str
    pattern: str
    flags: str
    mount_point: str
    partition: str = "auto"

    def warnings(self, profile: str) -> tuple[Finding, ...]:
        if profile == "android4" or "*" in self.pattern or "/block/" in self.pattern:
            return ()
        message = (
            f"The pattern on line {self.line} of the fstab is a bare prefix. From Android 6 on it "
            "matches no disk, so the real device would ignore this one."
        )
        return (Finding("fstab-pattern", None, message, "End it with *."),)

    def on_lab_bus(self, bus: str, profile: str) -> str:
        """An fstab that gives this source's name and flags to the disks on `bus`."""
        if profile == "android4":
            where = self.mount_point if self.mount_point.startswith("/") else "/mnt/sdcard"
            return f"dev_mount {self.nickname or 'disk'} {where} {self.partition} /devices/pci\n"
        return f"{_KINDS[_KIND_OF_BUS.get(bus, bus)][1]} auto auto defaults {self.flags}\n"


def _fitting(sources: list[DiskSource], bus: str) -> list[DiskSource]:
    """Those whose pattern looks like the bus's, or failing that, whose name does."""
    looks_like = re.compile(_KINDS[_KIND_OF_BUS.get(bus, bus)][0], re.IGNORECASE).search
    by_pattern = [source for source in sources if looks_like(source.pattern)]
    return by_pattern or [source for source in sources if looks_like(source.nickname)]


class Board:
    def __init__(self, path: Path) -> None:
        self._path = path
        rows = enumerate((line.split() for line in read_text(path).split("\n")), 1)
        found = (self._source(n, words) for n, words in rows if words and words[0][0] != "#")
        self.sources = [source for source in found if source]
        if not self.sources:
            raise self._error(
                "no line has voldmanaged=, so this device ignores every removable disk. "
                "Add one, or check without --fstab."
            )

    def default_bus(self, wanted: str | None) -> str:
        """USB, unless the source in question sits on another bus."""
        sources = self._named(wanted) if wanted else self.sources
        return next((bus for bus in _KINDS if _fitting(sources, bus)), "usb")

    def choose(self, bus: str, wanted: str | None) -> DiskSource:
        sources = self._named(wanted) if wanted else self.sources
        fitting = _fitting(sources, bus)
        # Lines that differ only in their pattern treat a disk alike.
        choices = {s.flags: s for s in reversed(fitting or (sources if wanted else []))}
        if len(choices) != 1:
            problem = (
                f"{'several sources fit' if choices else 'no source looks like'} the {bus} bus"
            )
            raise self._error(f"{problem}. Choose one with --source: {self._listing()}.")
        _, source = choices.popitem()
        if "nonremovable" in source.flags.split(","):
            raise self._error(
                f"line {source.line} is nonremovable, so Android ignores its disks. "
                "Remove that flag, or choose another --source."
            )
        return source

    def _named(self, wanted: str) -> list[DiskSource]:
        named = [s for s in self.sources if wanted.lower() in (s.nickname.lower(), str(s.line))]
        if not named:
            raise self._error(f"no source is called {wanted!r}. It has: {self._listing()}.")
        return named

    def _listing(self) -> str:
        return ", ".join(f"{s.nickname or 'no name'} (line {s.line})" for s in self.sources)

    def _source(self, line: int, words: list[str]) -> DiskSource | None:
        if words[0].lower() == "map_mount":
            return None
        if len(words) < 5:
            raise self._error(
                f"line {line} has {len(words)} fields, so Android rejects the whole file. "
                "A line is: source, mount point, type, options, flags."
            )
        if words[0].lower() == "dev_mount":
            _, nickname, mount_point, partition, pattern = words[:5]
            flags = f"voldmanaged={nickname}:{partition}"
            return DiskSource(line, nickname, pattern, flags, mount_point, partition)
        managed = re.search(r"(?:^|,)voldmanaged=([^,:]*)", words[4])
        return managed and DiskSource(line, managed[1], words[0], words[4], words[1])

    def _error(self, message: str) -> InputError:
        return InputError(printable(f"{self._path}: {message}"))
