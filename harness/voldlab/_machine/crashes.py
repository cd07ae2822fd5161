"""Finding crashes in a guest's output: a kernel oops, or a traceback from a service."""

import contextlib
import re
from collections.abc import Iterator

from .._errors import CheckFailed
from .._text import printable_lines
from .timeline import Record, Timeline

# A kernel's configuration decides whether its lines start with the time, the caller, or neither.
_PREFIX = r"(\[ *[\d.]+\])?(\[ *[TC]\d+\])? ?"
# A WARNING is no oops: a pulled disk causes some.
_OOPS = re.compile(_PREFIX + "(Oops|BUG:|kernel BUG at|general protection fault)")
# init takes a SIGKILL for a test's doing, and starts the service again without complaint.
_OUT_OF_MEMORY = re.compile(
    _PREFIX + r"Out of memory.*: Killed process \d+ \((vold|storage_manager|storaged|fuse:\d+)\)"
)
_TRACEBACK = "Traceback (most recent call last)"
_SERVICE_CRASHED = re.compile(r"init: \S+ ended with status (\d+|-4|-6|-7|-8|-11|-31)$")


def is_crash(record: Record) -> bool:
    text = record.data.get("text", "")
    if record.kind == "stderr":
        return text.startswith(_TRACEBACK) or bool(_SERVICE_CRASHED.match(text))
    if record.kind == "console":
        return bool(_OOPS.match(text) or _OUT_OF_MEMORY.match(text))
    return bool(record.data.get("crash"))


def find_crashes(timeline: Timeline, since: int = 0) -> list[str]:
    found = []
    records = timeline.of_kind("console", "stderr", "log", "mounter", since=since)
    for index, record in enumerate(records):
        if not is_crash(record):
            continue
        text = record.data.get("text", "")
        if record.kind == "log":
            found.append(f"{record.data['tag']} logged a traceback: {record.data['message']}")
        elif record.kind == "mounter":
            found.append(f"the mounter died: {text}")
        elif record.kind == "console":
            found.append(f"{'kernel oops' if _OOPS.match(text) else 'a service died'}: {text}")
        elif text.startswith(_TRACEBACK):
            rest = [later.data["text"] for later in records[index:] if later.kind == "stderr"]
            found.append("a service crashed: " + "\n".join(rest[:40]))
        else:
            found.append(text)
    return [printable_lines(crash) for crash in dict.fromkeys(found)]


@contextlib.contextmanager
def failing_on_crash(timeline: Timeline, heading: str) -> Iterator[None]:
    """End any wait in this block once a service dies, since init may restart it for ever."""
    since = len(timeline.records)

    def check() -> None:
        if found := find_crashes(timeline, since):
            raise CheckFailed(f"{heading}:\n" + "\n".join(found))

    def guard() -> None:
        # init's line comes after the whole traceback.
        lines = timeline.of_kind("stderr", since=since)
        if any(_SERVICE_CRASHED.match(line.data["text"]) for line in lines) or any(
            line.data["crash"] for line in timeline.of_kind("log", since=since)
        ):
            check()

    timeline.guards.append(guard)
    try:
        yield
    finally:
        timeline.guards.remove(guard)
    check()
