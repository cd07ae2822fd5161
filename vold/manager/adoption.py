"""The storage manager's calls for setting disks up, and for its records of them.

Erasing a disk destroys no key: a copy of it has the same identifiers and keys, and may be anywhere.
"""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator

from vold.common.errors import IllegalArgument
from vold.common.interface import State, VolumeType
from vold.varlink.server import answers
from vold.varlink.wire import Message

from .policy import MountPolicy
from .records import Record, default_primary
from .tables import VolumeInfo, refuse_copies
from .vold_link import VoldLink

MAX_NICKNAME = 256

log = logging.getLogger("StorageManagerService")


class Adoption:
    def __init__(self, link: VoldLink, policy: MountPolicy) -> None:
        self._link = link
        self._policy = policy
        self._records = policy.records
        self._changing = asyncio.Lock()  # the records, and with them the primary storage
        link.observers["onVolumeStateChanged"].append(self._on_state)

    @answers("Partition")
    async def partition(self, disk_id: str, type: int, ratio: int) -> None:
        await self._link.sync(removals=False)
        volumes = self._link.tables.volumes.values()
        erased = self._records_of([v for v in volumes if v.disk and v.disk.id == disk_id])
        await self._link.request("Partition", diskId=disk_id, type=type, ratio=ratio)
        await self._policy.await_disk(disk_id)
        async with self._changing:
            await self._note_erased(erased)

    @answers("Format")
    async def format(self, vol_id: str, fs_type: str | None) -> None:
        await self._link.sync(removals=False)
        volume = self._link.tables.volume(vol_id)
        erased = self._records_of([volume])
        await self._link.request(
            "Format", volId=vol_id, fsType="auto" if fs_type is None else fs_type
        )
        async with self._changing:
            await self._note_erased(erased)

    @answers("Forget")
    async def forget(self, fs_uuid: str) -> None:
        await self._link.sync(removals=False)
        record = self._records.find(fs_uuid, or_erased=True)
        names = {"partGuid": record["partGuid"], "fsUuid": record["fsUuid"]}
        if record["type"] == VolumeType.PRIVATE:
            showing = self._link.tables.showing(VolumeType.PRIVATE, record["fsUuid"])
            refuse_copies(showing, "forgetting either would take the key of both")
        async with self._changing, self._forgetting([record]):
            if record["type"] == VolumeType.PRIVATE:
                await self._link.request("ForgetPartition", **names)

    @answers("ForgetAll")
    async def forget_all(self) -> None:
        await self._link.sync(removals=False)
        async with (
            self._changing,
            self._forgetting([*self._records.all(), *self._records.erased.values()]),
        ):
            await self._link.request("ForgetAllPartitions")

    @answers("GetRecords")
    async def get_records(self) -> Message:
        return {
            "records": self._records.all(),
            "primaryStorageUuid": self._records.primary_uuid,
            "lastMaintenanceMillis": self._records.last_maintenance,
        }

    @answers("SetVolumeNickname")
    async def set_volume_nickname(self, fs_uuid: str, nickname: str) -> None:
        if len(nickname) > MAX_NICKNAME:
            raise IllegalArgument(f"A nickname has at most {MAX_NICKNAME} characters")
        self._records.find(fs_uuid)["nickname"] = nickname
        await self._records.save()

    def _records_of(self, volumes: list[VolumeInfo]) -> list[Record]:
        def describes(record: Record, volume: VolumeInfo) -> bool:
            if (record["type"], record["partGuid"]) != (volume.type, volume.part_guid):
                return False
            # A private volume that is too damaged to show its UUID is still known by its partition.
            is_nameless = volume.type == VolumeType.PRIVATE and not volume.fs_uuid
            return is_nameless or record["fsUuid"] == volume.fs_uuid

        return [r for r in self._records.all() if any(describes(r, volume) for volume in volumes)]

    async def _note_erased(self, records: list[Record]) -> None:
        """A copy that is plugged in keeps the record, and takes over as the primary storage."""
        for record in records:
            uuid = record["fsUuid"]
            showing = self._link.tables.showing(record["type"], uuid)
            copies = [volume for volume in showing if not volume.is_formatted]
            if not copies:
                self._records.note_erased(record)
            if uuid != self._records.primary_uuid:
                continue
            if not copies:
                default = default_primary()
                await self._records.set_primary(default, in_place_of=None if default else uuid)
            elif not self._policy.mounted_primaries():
                await self._policy.remount(copies[0])  # its name had a suffix
                await self._link.sync(removals=False)
            await self._policy.follow_primary()
        await self._records.save()
        await self._link.sync(removals=False)

    @contextlib.asynccontextmanager
    async def _forgetting(self, records: list[Record]) -> AsyncIterator[None]:
        """The block destroys the keys. The records go after them, so a power cut hides no key."""
        uuids = {record["fsUuid"] for record in records}
        if was_primary := self._records.primary_uuid in uuids:
            await self._records.set_primary(default_primary())
        elif self._records.erased_primary in uuids:
            self._records.erased_primary = None
        try:
            yield
            for record in records:
                self._records.drop(record)
            await self._records.save()
        finally:
            if was_primary:
                await self._policy.follow_primary()
        await self._link.sync(removals=False)

    def _on_state(self, event: Message) -> None:
        if not (awaited := self._records.erased_primary) or event["state"] != State.MOUNTED:
            return
        if event["volId"] in (v.id for v in self._link.tables.showing(VolumeType.PRIVATE, awaited)):
            self._link.background.start(self._return_to(awaited))

    async def _return_to(self, uuid: str) -> None:
        """A copy of the erased primary storage takes its place, unless that would hide a file."""
        async with self._changing:
            is_in_use = (await self._link.request("HasSharedFiles"))["found"]
            if self._records.erased_primary != uuid:
                return
            if is_in_use:
                log.info("Internal storage has files, so it stays primary in place of %s", uuid)
                await self._records.set_primary(None)
                return
            try:
                for volume in reversed(self._policy.mounted_primaries()):
                    await self._link.request("Unmount", volId=volume.id)
                await self._records.set_primary(uuid)
                log.info("The primary storage is %s again", uuid)
            finally:
                await self._policy.follow_primary()
