"""Default time limits, which $VOLDLAB_TIMEOUT_FACTOR stretches for a slow or busy host."""

import contextlib
import os

from .._errors import InputError

FACTOR_VARIABLE = "VOLDLAB_TIMEOUT_FACTOR"
_LEAST_FACTOR, _MOST_FACTOR = 0.01, 100


class DefaultLimit(float):
    """Seconds that the user did not choose. Pass it through `in_seconds` before any arithmetic."""


def timeout_factor() -> float:
    text = os.environ.get(FACTOR_VARIABLE, "").strip()
    with contextlib.suppress(ValueError):
        if _LEAST_FACTOR <= (factor := float(text or 1)) <= _MOST_FACTOR:
            return factor
    raise InputError(
        f"{FACTOR_VARIABLE} is {text!r}. Set it to a number from {_LEAST_FACTOR} to "
        f"{_MOST_FACTOR}, such as 3 or 1.5."
    )


def scaled(seconds: float) -> float:
    """One of our own limits, on this host."""
    return seconds * timeout_factor()


def in_seconds(timeout: float) -> float:
    """A default is scaled. A number that the user gave stands."""
    return scaled(timeout) if isinstance(timeout, DefaultLimit) else timeout
