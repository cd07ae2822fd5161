"""An Android app: a uid, its groups, and a mount namespace of its own."""

from collections.abc import Iterable

from ._lab import Lab
from ._machine.timeline import DEFAULT_TIMEOUT
from ._mounts import Mounts, parse_mountinfo
from ._processes import Command, Process, Result, Runner


class App:
    """What `guest.app` returns.

    >>> gallery = guest.app("com.example.gallery", permissions=["READ_EXTERNAL_STORAGE"])
    >>> gallery.run("ls /sdcard/DCIM")
    """

    def __init__(
        self, lab: Lab, package: str, user: int, permissions: Iterable[str], legacy: bool
    ) -> None:
        self.package, self.user = package, user
        launch = lab.ask_manager(
            "InstallPackage",
            name=package,
            userId=user,
            permissions=list(permissions),
            legacy=legacy,
        )
        self.uid: int = launch["uid"]
        binds = [(bind["source"], bind["target"]) for bind in launch["binds"]]
        main = Runner(lab.machine).spawn_function("zygote.app", uid=self.uid, binds=binds)
        self._runner = Runner(lab.machine, self.uid, launch["gids"], main.pid)

    def __repr__(self) -> str:
        return f"<App {self.package}, uid {self.uid}>"

    def run(self, cmd: Command, check: bool = True, timeout: float = DEFAULT_TIMEOUT) -> Result:
        return self._runner.run(cmd, check, timeout)

    def spawn(self, cmd: Command) -> Process:
        return self._runner.spawn(cmd)

    def hold_open(self, path: str) -> Process:
        return self._runner.spawn_function("workloads.hold_open", path=path)

    def mounts(self) -> Mounts:
        path = f"/proc/{self._runner.namespace}/mountinfo"
        return parse_mountinfo(self._runner.machine.agent.call("system.read", path=path))
