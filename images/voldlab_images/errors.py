"""The root of voldlab's exceptions. It lives here because every other package imports this one."""


class VoldlabError(Exception):
    """Anything that voldlab raises on purpose."""


class InputError(VoldlabError, ValueError):
    """A file or an argument is wrong. The message names the cause and the fix."""


class HarnessError(VoldlabError):
    """The host, QEMU or the harness broke, so nothing is known about the system under test."""
