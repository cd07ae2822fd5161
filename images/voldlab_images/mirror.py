"""Which Debian mirror to build from."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

_DEBIAN_SUITE = re.compile(r"(old)*stable|testing|unstable|sid|bullseye|bookworm|trixie|forky")
_ONE_LINE = re.compile(r"^\s*deb\s+(?:\[[^]]*\]\s*)?(\S+)\s+(\S+)\s+(.*)$", re.MULTILINE)


def choose_mirror(apt: Path = Path("/etc/apt")) -> str | None:
    """$VOLDLAB_MIRROR, else the host's own Debian source, else None for mmdebstrap's default."""
    if override := os.environ.get("VOLDLAB_MIRROR"):
        return override
    files = [apt / "sources.list", *sorted(apt.glob("sources.list.d/*"))]
    candidates = [
        uri
        for path in files
        for uri, suite, components in _sources(path)
        if _DEBIAN_SUITE.fullmatch(suite) and "main" in components.split() and _is_debian(uri)
    ]
    return candidates[0] if candidates else None


def _is_debian(uri: str) -> bool:
    # Vendors' repositories also call their suite "stable"; Debian's archive is named for it.
    return not uri.startswith("cdrom:") and uri.rstrip("/").endswith(("/debian", "/debian.list"))


def _sources(path: Path) -> Iterator[tuple[str, str, str]]:
    if path.suffix not in (".list", ".sources") or not os.access(path, os.R_OK):
        return
    text = re.sub(r"(?m)^\s*#.*\n?", "", path.read_text(errors="replace"))
    if path.suffix == ".list":
        yield from _ONE_LINE.findall(text)
        return
    for stanza in re.split(r"\n\s*\n", text):
        fields = {key.lower(): value for key, value in re.findall(r"(?m)^(\S+):\s*(.*)$", stanza)}
        if "deb" in fields.get("types", "").split() and fields.get("enabled", "yes") != "no":
            for uri in fields.get("uris", "").split():
                for suite in fields.get("suites", "").split():
                    yield uri, suite, fields.get("components", "")
