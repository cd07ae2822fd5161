"""What the launchers in /system/bin run."""

import _signal  # type: ignore[import-not-found]
import posix
import sys


def launch(tool: str) -> None:
    _signal.signal(_signal.SIGINT, _signal.SIG_DFL)  # Ctrl-C ends it without a traceback
    module = __import__(f"vold.tools.{tool}", fromlist=["main"])
    posix._exit(module.main(sys.argv[1:]))
