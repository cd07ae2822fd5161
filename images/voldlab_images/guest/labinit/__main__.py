"""Boot in two stages, so that the harness can save the first and reuse it for any daemon source."""

import os

from . import android, linux
from .services import LAB_SERVICES
from .supervisor import Supervisor


def main() -> None:
    linux.set_up()
    supervisor = Supervisor(LAB_SERVICES)
    for service in LAB_SERVICES:
        supervisor.start(service.name)
    if os.path.exists(android.PROPERTIES):  # the payload came with the initramfs
        android.boot(supervisor)
    supervisor.serve({"boot": lambda: android.boot(supervisor)})


main()
