"""How far a process or a thread is on its way out."""

from .block import read_attribute

_PF_EXITING = 4


def is_exiting(tid: int) -> bool:
    """True from before the kernel sends a thread's exit record, and once it has gone."""
    try:
        return _status(tid)[1]
    except OSError:
        return True


def is_dying(pid: int) -> bool:
    """It has begun to exit, and may still be closing its files."""
    state, exiting = _status(pid)
    return exiting and state not in "ZX"


def _status(tid: int) -> tuple[str, bool]:
    fields = read_attribute(f"/proc/{tid}/task/{tid}/stat").rpartition(")")[2].split()
    return fields[0], bool(int(fields[6]) & _PF_EXITING)
