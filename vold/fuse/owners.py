"""Who created which file, kept on /data so that it outlasts the daemon.

The file is a journal of JSON lines: a header with the version, then `["own", path, owner]`,
`["drop", path]` and `["move", old, new]`. A path is a list of case-folded names.
"""

import errno
import json
import logging
import os
from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

_HEADER = {"format": "file-owners", "version": 1}
_SLACK = 1000  # dead records tolerated before the journal is rewritten

_Tree: TypeAlias = dict[str, "_Tree | str"]
Path: TypeAlias = Sequence[str]

log = logging.getLogger("FuseDaemon")


class Owners:
    def __init__(self, path: str) -> None:
        self._path = path
        self._tree: _Tree = {}
        self._journal = -1  # opened by the first change: most volumes never see one
        self._appends_left = 0
        self._load()

    def __bool__(self) -> bool:
        return bool(self._tree)

    def get(self, path: Path) -> str | None:
        entry = self._find(path)
        return entry if isinstance(entry, str) else None

    def own(self, path: Path, owner: str) -> None:
        self._put(path, owner)
        self._append("own", path, owner)

    def drop(self, path: Path) -> None:
        if self._take(path) is not None:
            self._append("drop", path)

    def move(self, old: Path, new: Path) -> None:
        if self._move(old, new):
            self._append("move", old, new)

    def close(self) -> None:
        if self._journal >= 0:
            os.close(self._journal)
        self._journal, self._appends_left = -1, 0

    def _find(self, path: Path) -> _Tree | str | None:
        entry: _Tree | str | None = self._tree
        for name in path:
            if not isinstance(entry, dict):
                return None
            entry = entry.get(name)
        return entry

    def _put(self, path: Path, entry: _Tree | str) -> None:
        tree = self._tree
        for name in path[:-1]:
            below = tree.get(name)
            if not isinstance(below, dict):
                below = tree[name] = {}
            tree = below
        tree[path[-1]] = entry

    def _take(self, path: Path) -> _Tree | str | None:
        tree = self._find(path[:-1])
        return tree.pop(path[-1], None) if isinstance(tree, dict) else None

    def _move(self, old: Path, new: Path) -> bool:
        moved, replaced = self._take(old), self._take(new)
        if moved is not None:
            self._put(new, moved)
        return moved is not None or replaced is not None

    def _files(self) -> Iterator[tuple[Path, str]]:
        pending: list[tuple[tuple[str, ...], _Tree]] = [((), self._tree)]
        while pending:
            directory, tree = pending.pop()
            for name, entry in tree.items():
                if isinstance(entry, str):
                    yield (*directory, name), entry
                else:
                    pending.append(((*directory, name), entry))

    def _load(self) -> None:
        try:
            with open(self._path, "rb") as journal:
                lines = journal.read().splitlines()
        except FileNotFoundError:
            return
        for line in lines:
            try:
                self._replay(json.loads(line))
            except (ValueError, TypeError):  # torn by a crash: those files have no owner
                log.warning("Skipping a damaged record in %s", self._path)

    def _replay(self, record: Any) -> None:
        match record:
            case {"version": version}:
                if version != _HEADER["version"]:
                    message = f"file owners are in format {version}; upgrade, or delete the file"
                    raise OSError(errno.EPROTO, message, self._path)
            case ["own", [_, *_] as path, str(owner)]:
                self._put(path, owner)
            case ["drop", [_, *_] as path]:
                self._take(path)
            case ["move", [_, *_] as old, [_, *_] as new]:
                self._move(old, new)
            case _:
                raise ValueError(record)

    def _append(self, *record: object) -> None:
        """A full /data must not fail a write to a stick: the next change saves everything."""
        try:
            line = json.dumps(record).encode() + b"\n"
            if self._appends_left and os.write(self._journal, line) == len(line):
                self._appends_left -= 1
            else:
                self._rewrite()
        except OSError as error:
            self._appends_left = 0
            log.warning("Failed to save file owners to %s: %s", self._path, error)

    def _rewrite(self) -> None:
        self.close()
        records = [_HEADER, *(["own", path, owner] for path, owner in self._files())]
        draft = self._path + ".new"
        os.makedirs(os.path.dirname(self._path), 0o700, exist_ok=True)
        self._journal = os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600)
        with open(self._journal, "w", encoding="ascii", closefd=False) as journal:
            journal.writelines(json.dumps(record) + "\n" for record in records)
        os.fsync(self._journal)
        os.replace(draft, self._path)
        self._appends_left = len(records) + _SLACK
