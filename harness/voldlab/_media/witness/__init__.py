"""The medium as a witness: its file holds what the disk held before any mounter saw it."""

from .comparison import Comparison
from .witness import Witness

__all__ = ["Comparison", "Witness"]
