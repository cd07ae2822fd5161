"""Cache keys and derived identifiers. They depend on content alone, never on paths or times."""

import dataclasses
import hashlib
import time
from pathlib import Path

from voldlab_images.cache import Cache, digest
from voldlab_images.manifest import checksum, data_blocks

from .plan import ONLY_IF_SET, PlannedFile, TableEntry
from .sizes import MIB

# Change these when the same input would build a different disk. That rebuilds every user's media,
# and exported ones are no longer found. Any new text will do.
LAYOUT_BUILDER_VERSION = "3e504002ae6b9c66aec5"
SCRIPT_BUILDER_VERSION = "11536e5f246c7c4d4931"

_STORED_NAMES: dict[type, str] = {TableEntry: "Entry", PlannedFile: "File"}
_ALWAYS_HASH_UP_TO = 16 * MIB
_SETTLED_NS = 2_000_000_000


def canonical_text(value: object) -> str:
    """A plan, or part of one, as the text from which keys and default UUIDs are derived.

    A volume's path holds its UUID, so this text must stay the same from release to release.
    """
    if dataclasses.is_dataclass(value):
        names = (
            field.name
            for field in dataclasses.fields(value)
            if field.repr and (field.metadata != ONLY_IF_SET or getattr(value, field.name))
        )
        fields = ", ".join(f"{name}={canonical_text(getattr(value, name))}" for name in names)
        return f"{_STORED_NAMES.get(type(value), type(value).__name__)}({fields})"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{k!a}: {canonical_text(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(canonical_text, value))}]"
    if isinstance(value, tuple):
        return f"({', '.join(map(canonical_text, value))}{',' * (len(value) == 1)})"
    return ascii(value)


def content_hash(path: Path) -> str:
    """A hash of a file's bytes. The cache remembers a large file's until the file is touched."""
    status = path.stat()
    if status.st_size <= MIB:
        return hashlib.sha256(path.read_bytes()).hexdigest()

    def compute() -> str:
        return f"{status.st_size}:{checksum(data_blocks(path))}"

    def remember(folder: Path) -> None:
        (folder / "hash").write_text(compute())

    # File times are coarse, so a file that was just written could change again without a trace.
    just_written = abs(time.time_ns() - status.st_ctime_ns) < _SETTLED_NS
    if status.st_size <= _ALWAYS_HASH_UP_TO or just_written:
        return compute()
    identity = status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
    return (Cache().entry("media", digest("hash 1", str(identity)), remember) / "hash").read_text()
