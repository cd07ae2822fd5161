"""The storage services' records in words."""

import re
import signal
from collections.abc import Mapping
from typing import Any

from ..lines import Line, Weight, with_fields
from .events import Event
from .interface import State

_LOG_WEIGHTS: dict[str, Weight] = {"D": "detail", "W": "warning", "E": "error", "C": "error"}
_LIFE_EVENTS = {"D+": "created", "V+": "created", "D-": "destroyed", "V-": "destroyed"}
# These lines repeat what the uevent and volume lanes show.
_REPEATED_LINES = re.compile(r"handleBlockEvent | setState | broadcasting |Ignoring mount ")
# These are there for those who search a log for Android's words.
_ANDROIDS_LINES = re.compile(
    r"fuse (volume|path)|^Bind mounting |^Unmounting pass_through|fscrypt_|ce key|onUnlockUser"
)


def describe_record(kind: str, data: Mapping[str, Any]) -> Line | None:
    """Returns None for a record that the storage services did not write."""
    match kind:
        case "event":
            return _describe_event(data)
        case "broadcast":
            return Line("volume", with_fields("broadcast", data), "detail")
        case "declined":
            return Line("volume", f"{data['volId']} stays unmounted: {data['reason']}", "warning")
        case "log":
            is_detail = any(r.search(data["message"]) for r in (_REPEATED_LINES, _ANDROIDS_LINES))
            usual: Weight = "detail" if is_detail else "normal"
            text = f"{data['tag']}: {data['message']}"
            return Line("daemon", text, _LOG_WEIGHTS.get(data["level"], usual))
        case "holder":
            name = signal.Signals(data["signal"]).name
            return Line("daemon", f"{name} to holder {data['pid']} ({data['name']})", "detail")
        case "paused":
            return Line("daemon", f"held at the pause point {data['point']}")
    return None


def _describe_event(data: Mapping[str, Any]) -> Line:
    event = Event(data["name"], {key: value for key, value in data.items() if key != "name"})
    if event.name == "onVolumeStateChanged":
        state = State(data["state"]).environment
        why = f": {data['reason']}" if data.get("reason") else ""
        weight: Weight = "warning" if state == "unmountable" else "normal"
        return Line("volume", f"{event.subject} {state}{why}", weight, event.subject, state)
    if event.code in _LIFE_EVENTS:
        destroyed = event.subject if event.code == "V-" else None
        return Line("volume", f"{event.subject} {_LIFE_EVENTS[event.code]}", volume=destroyed)
    return Line("volume", str(event), "detail")
