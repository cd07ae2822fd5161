"""What a failed test's report shows of its guest."""

from ._guest import Guest
from ._text import printable
from ._troubles import troubles

_MAX_LINES = 80


def summarise(guest: Guest) -> list[tuple[str, str]]:
    """Sections, as title and text. They are made on the host, so a dead guest has them too."""
    sections = {
        "crashes": "\n".join(troubles(guest._lab.timeline)).splitlines(),
        "volume events": [str(event) for event in guest.vold.events],
        "daemon log": [line for entry in guest.vold.log for line in entry.splitlines()],
        "console": guest._lab.timeline.console_tail().splitlines(),
    }
    return [
        (f"voldlab {title}", "\n".join(map(printable, lines[-_MAX_LINES:])))
        for title, lines in sections.items()
        if lines
    ]
