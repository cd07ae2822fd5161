"""A disk: scanning it for volumes, following its medium, and taking it all down again."""

import asyncio
import logging
from typing import Any

from vold.errors import describe
from vold.fstab import Source
from vold.kernel import block
from vold.partitions import Partition, Survey, survey
from vold.work import WorkQueue, blocking, uninterrupted

from .context import Context, Medium
from .drive import Drive
from .public import PublicVolume
from .volume import Volume

log = logging.getLogger("vold")


class Disk:
    def __init__(self, context: Context, drive: Drive, source: Source) -> None:
        self.context = context
        self.drive = drive
        self.source = source
        self.id = block.id_for("disk", drive.device)
        self.node = ""
        self.queue = WorkQueue()
        self.medium = Medium(self.queue)
        self.volumes: list[Volume] = []
        self._survey: Survey | None = None

    def start(self, predecessors: list[asyncio.Task[None]]) -> None:
        """Announce and scan, once the disks that had this one's numbers before it are gone."""

        async def announce_and_scan() -> None:
            if predecessors:
                await asyncio.wait(predecessors)
            self.node = block.make_node(self.id, self.drive.device)
            self._emit("onDiskCreated", flags=self.source.flags | self.drive.flag)
            await self.scan()

        self.context.scans.watch(self.queue.submit(announce_and_scan))

    def on_change(self, sequence: int) -> None:
        """Most change events mean nothing, so volumes are rebuilt only if a scan differs."""
        replaced = self._survey is not None and sequence > self._survey.sequence
        if replaced and self.volumes:
            self.pull()
            self.context.removals.watch(self.queue.submit(self.destroy_volumes, cancellable=False))
        self.context.scans.watch(self.queue.submit(self.scan))

    def pull(self) -> None:
        """The medium has gone: stop whatever is being done to it."""
        self.medium.pulled.set()
        self.queue.cancel()

    def depart(self) -> asyncio.Task[None]:
        async def destroy() -> None:
            await self.destroy_volumes()
            if self.node:
                block.remove_node(self.node)
                self._emit("onDiskDestroyed")

        self.queue.close()
        return self.context.removals.watch(self.queue.submit(destroy, cancellable=False))

    async def scan(self) -> None:
        serial, found = await blocking(self._read)
        if found == self._survey:
            return
        if self._survey and found.sequence != self._survey.sequence:
            self.medium.pulled.set()
        details = {"label": self.drive.label(), "sysPath": self.drive.sys_path, "serial": serial}
        self._emit("onDiskMetadataChanged", sizeBytes=found.size, **details)
        await self.destroy_volumes()
        self.medium = Medium(
            self.queue, asyncio.Event(), self.id, self.source.nickname, serial, found.sequence
        )
        whole, found = found, await self.choose(found)
        if found.size:  # an empty card reader has nothing to pull
            await self.context.pauses.reach("scan", serial, self.medium.pulled)
        await self._await_predecessors(found)
        self._survey = whole
        for partition in found.partitions:
            self._add_volume(partition)
        skipped = [{"partition": number, "reason": reason} for number, reason in found.skipped]
        for entry in skipped:
            log.info("%s: skipping partition %s: %s", self.id, entry["partition"], entry["reason"])
        self._emit("onDiskScanned", table=found.table, skipped=skipped)

    async def choose(self, found: Survey) -> Survey:
        """A subclass may offer fewer of the partitions."""
        return found

    def make_public_volume(self, partition: Partition) -> PublicVolume:
        return PublicVolume(self.context, self.medium, partition)

    async def destroy_volumes(self) -> None:
        await uninterrupted(self._destroy_volumes())

    async def _destroy_volumes(self) -> None:
        while self.volumes:
            await self.volumes.pop(0).destroy()

    async def _await_predecessors(self, found: Survey) -> None:
        """Partition numbers above 15 come from a pool, so another disk may just have had them."""
        for partition in found.partitions:
            if old := self.context.volumes.get(block.id_for("public", partition.device)):
                await old.destroyed.wait()

    def _add_volume(self, partition: Partition) -> None:
        volume = self.make_public_volume(partition)
        self.volumes.append(volume)
        entry = partition.entry
        volume.announce(entry.guid if entry and entry.gpt_type else "", partition.number)

    def _read(self) -> tuple[str, Survey]:
        serial = self.drive.serial()
        if self.drive.kind is None:
            return serial, Survey(0, skipped=((0, "this kind of drive is not supported"),))
        try:
            return serial, survey(self.node, self.drive.sys_path, self.context.profile)
        except OSError as error:
            log.warning("Failed to read %s: %s", self.id, describe(error))
            # A failed read says nothing about the volumes that are already there.
            unreadable = Survey(0, skipped=((0, f"reading the disk failed: {error.strerror}"),))
            return serial, self._survey or unreadable

    def _emit(self, event: str, **fields: Any) -> None:
        self.context.listener.emit(event, diskId=self.id, **fields)
