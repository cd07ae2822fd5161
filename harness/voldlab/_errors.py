"""Exceptions. "The check failed" is an AssertionError; "the harness broke" is a HarnessError."""

from voldlab_images.errors import HarnessError, InputError, VoldlabError

__all__ = [
    "CheckFailed",
    "CommandFailed",
    "GuestDied",
    "HarnessError",
    "InputError",
    "ServiceError",
    "VoldlabError",
    "WaitTimeout",
]


class GuestDied(HarnessError):
    """QEMU or its helper exited, or the guest's kernel panicked."""


class CheckFailed(VoldlabError, AssertionError):
    """The system under test did not do what was expected."""


class WaitTimeout(CheckFailed):
    """Something did not happen in time. The message says what was awaited and what was seen."""


class CommandFailed(CheckFailed):
    """A guest command ended with a status other than 0.

    Attributes:
        exit_code (int): Its status.
        stdout (str): What it wrote to standard output.
        stderr (str): What it wrote to standard error.
    """

    def __init__(self, command: str, exit_code: int, stdout: str, stderr: str) -> None:
        output = (stderr or stdout).strip()[-2000:]
        super().__init__(f"{command} exited with status {exit_code}: {output}")
        self.exit_code, self.stdout, self.stderr = exit_code, stdout, stderr


class ServiceError(CheckFailed):
    """A storage service refused a call or could not carry it out.

    Attributes:
        method (str): The Varlink method that was called.
        error (str): The Varlink error's name: `Security`, `IllegalArgument` or `Failed`. It is
            `Disconnected` if the service died before it answered.
        message (str): The service's reason.
        errno (int | None): The error number, with `Failed`.
    """

    def __init__(self, method: str, error: str, message: str, errno: int | None) -> None:
        super().__init__(f"{method} failed: {message} ({error})")
        self.method, self.error, self.message, self.errno = method, error, message, errno
