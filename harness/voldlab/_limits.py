"""Checking the numbers that a test gives."""

from ._errors import InputError


def require_number(name: str, value: object, least: int, most: int) -> None:
    if isinstance(value, bool) or not isinstance(value, int) or not least <= value <= most:
        raise InputError(f"{name} cannot be {value!r}. Give a whole number from {least} to {most}.")
