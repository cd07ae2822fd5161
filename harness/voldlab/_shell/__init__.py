"""The live lab behind `voldlab shell` and `pytest --voldlab-shell`."""

from .prompt import Shell

__all__ = ["Shell"]
