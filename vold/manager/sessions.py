"""The users' FUSE daemons: starting them, handing them volumes, and recovering when one dies."""

import asyncio
import contextlib
import logging
import os

from vold.errors import describe
from vold.interface import VolumeType, fuse_daemon
from vold.varlink.client import Client
from vold.varlink.wire import Connection, Message
from vold.work import Background

from .init import tell_init
from .link import Link
from .packages import Packages
from .policy import Policy
from .roster import Roster

log = logging.getLogger("StorageManagerService")


class Sessions:
    def __init__(self, link: Link, roster: Roster, policy: Policy) -> None:
        self._link = link
        self._roster = roster
        self._policy = policy
        self._packages = Packages()
        self._daemons: dict[int, asyncio.Task[Client]] = {}
        self._watchers = Background(log)
        link.observers["onVolumeChecking"].append(self._hand_over_soon)

    async def install_package(
        self, name: str, user_id: int, permissions: list[str], legacy: bool
    ) -> Message:
        self._roster.require(user_id)
        launch = self._packages.install(name, user_id, permissions, legacy)
        for daemon in list(self._daemons.values()):
            with contextlib.suppress(ConnectionError):  # its successor is told when it starts
                await (await daemon).call("SetPackages", packages=self._packages.installed)
        return launch

    async def stop_daemon(self, user_id: int) -> None:
        self._daemons.pop(user_id, None)
        await tell_init(f"stop fuse:{user_id}")

    def _hand_over_soon(self, event: Message) -> None:
        self._watchers.start(self._hand_over(event))

    async def _hand_over(self, event: Message) -> None:
        ready = False
        try:
            volume = self._link.tables.volume(event["volId"])
            daemon = await asyncio.shield(self._daemon(event["userId"]))
            await daemon.call(
                "StartSession",
                event["descriptors"],
                lower=event["internalPath"],
                emulated=volume.type == VolumeType.EMULATED,
                fsType=event["fsType"],
                identity=volume.fs_uuid or volume.id,
                view=event.get("view"),
            )
            ready = True
        except OSError as error:
            log.warning("The FUSE daemon did not take %s: %s", event["volId"], describe(error))
        finally:
            for descriptor in event["descriptors"]:
                os.close(descriptor)
        await self._link.call("FinishVolumeChecking", token=event["token"], ready=ready)

    def _daemon(self, user_id: int) -> asyncio.Task[Client]:
        if user_id not in self._daemons:
            self._daemons[user_id] = self._watchers.start(self._connect(user_id))
        return self._daemons[user_id]

    async def _connect(self, user_id: int) -> Client:
        await tell_init(f"start fuse:{user_id}")
        client = Client(fuse_daemon(user_id))
        lifeline = client.subscribe("Watch")
        self._watchers.start(self._watch(user_id, client, lifeline, asyncio.current_task()))
        await client.call("SetPackages", packages=self._packages.installed)
        return client

    async def _watch(self, user_id: int, client: Client, lifeline: Connection, own: object) -> None:
        with contextlib.suppress(ConnectionError):
            while True:
                await lifeline.receive()
        lifeline.close()
        client.disconnect()
        if self._daemons.get(user_id) is own:
            del self._daemons[user_id]
            log.warning("The FUSE daemon of user %d died; mounting its volumes again", user_id)
            for volume in self._link.tables.volumes.values():
                if volume.user_id == user_id and volume.is_visible:
                    self._link.background.start(self._policy.remount(volume))
