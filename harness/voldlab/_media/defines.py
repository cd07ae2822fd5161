"""The values that a user gives to a board's layout, and which of them it had no use for."""

import difflib
from collections.abc import Iterator, Mapping

from .._errors import InputError
from .._text import printable


class Defines(Mapping[str, str]):
    """It notes each name that a reader asks for. Several media may share one."""

    def __init__(self, given: object) -> None:
        if not isinstance(given, Mapping):
            raise InputError(f'defines is {given!r}. Give a dict, such as {{"NAME": "value"}}.')
        self._values = {str(name): str(value) for name, value in given.items()}
        self._asked: set[str] = set()
        self.has_reader = False

    def __getitem__(self, name: str) -> str:
        self._asked.add(name)
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def unused(self) -> str:
        """A sentence that names them, if there are any. Raises InputError for a plain mistake.

        Others are let through, since a build may pass the same variables to all its boards.
        """
        unused = [name for name in self._values if name not in self._asked]
        if not unused:
            return ""
        said = printable(f"nothing uses --define {', '.join(unused)}")
        if not self.has_reader:
            raise InputError(f"{said}: only a board's own layout has variables. Leave it out.")
        unfilled = {name.upper(): name for name in self._asked if name not in self._values}
        for name in unused:
            for meant in difflib.get_close_matches(name.upper(), unfilled, n=1, cutoff=0.85):
                fix = f"Did you mean {unfilled[meant]}? If not, leave it out."
                raise InputError(printable(f"nothing uses --define {name}. {fix}"))
        return f"{said}."
