"""An eject must end the filesystem. Until it ends, what was written may be only in memory."""

from collections.abc import Collection, Mapping

from .._errors import CheckFailed
from .._machine.machine import Machine
from .._text import printable
from .protocol import Place


def live_filesystems(machine: Machine, place: Place) -> dict[str, list[str]]:
    """Those on a plugged disk, by their device's name, each with what keeps it alive."""
    return dict(machine.agent.call("census.live_filesystems", parent=f"/sys{place.devpath}"))


def require_ended(alive: Mapping[str, Collection[str]], after: str) -> None:
    if alive:
        name, keepers = min(alive.items())
        kept = f", kept by {' and '.join(keepers)}" if keepers else ""
        raise CheckFailed(
            printable(
                f"the filesystem of {name} is still alive after {after}{kept}. What was written to "
                "it may not be on the disk, so this is no eject."
            )
        )
