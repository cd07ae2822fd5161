"""The failure folder: all that explains what a guest did, in files that outlast it."""

from .folder import Failure, new_folder, write_evidence

__all__ = ["Failure", "new_folder", "write_evidence"]
