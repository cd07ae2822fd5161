"""Interface files, read so that every call is checked against what the file promises."""

import os
import re
from collections.abc import Mapping
from typing import Any

Fields = dict[str, str]

_FOLDER = os.path.join(os.path.dirname(os.path.dirname(__file__)), "interfaces")
_DECLARATION = re.compile(r"\b(method|type)\s+(\w+)\s*\(([^()]*)\)")
_SIMPLE: dict[str, tuple[type, ...]] = {"string": (str,), "bool": (bool,), "float": (int, float)}


class Interface:
    """Understands the part of the language that ours use: no inline structs, no enums."""

    def __init__(self, description: str) -> None:
        self.description = description
        self.methods: dict[str, Fields] = {}
        self._types: dict[str, Fields] = {}
        for keyword, name, body in _DECLARATION.findall(re.sub("#.*", "", description)):
            fields = dict(re.findall(r"(\w+)\s*:\s*([^\s,]+)", body))
            (self.methods if keyword == "method" else self._types)[name] = fields

    @classmethod
    def load(cls, name: str) -> "Interface":
        with open(f"{_FOLDER}/{name}.varlink") as file:
            return cls(file.read())

    def first_invalid(self, fields: Fields, values: Mapping[str, Any]) -> str | None:
        """The name of a value that is missing, unknown or of the wrong type."""
        for name in (*fields, *values):
            if name not in fields or not self._fits(fields[name], values.get(name)):
                return name
        return None

    def _fits(self, kind: str, value: Any) -> bool:
        if kind.startswith("?"):
            return value is None or self._fits(kind[1:], value)
        if kind.startswith("[]"):
            return isinstance(value, list) and all(self._fits(kind[2:], item) for item in value)
        if kind.startswith("[string]"):
            return isinstance(value, dict) and all(self._fits(kind[8:], v) for v in value.values())
        if kind == "int":
            return type(value) is int and -(2**63) <= value < 2**63
        if kind in _SIMPLE:
            return type(value) in _SIMPLE[kind]
        if kind == "object":
            return value is not None
        return isinstance(value, dict) and self.first_invalid(self._types[kind], value) is None
