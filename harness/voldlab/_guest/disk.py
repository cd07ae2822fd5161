"""A medium that a test plugs in and pulls out."""

import contextlib
import posixpath
from collections.abc import Iterable
from typing import Self, cast

from .._errors import CheckFailed, InputError
from .._limits import require_number
from .._machine.bus_names import BusName
from .._machine.buses import BUSES
from .._machine.faults import RequestCounter
from .._machine.timeline import DEFAULT_TIMEOUT
from .._mounters.ejection import live_filesystems, require_ended
from .._mounters.vold.events import Event
from .._mounters.vold.insertion import VoldInsertion
from .._mounters.vold.mounter import ARRIVAL_MOMENTS, MOMENTS, ArrivalMoment, Moment
from .._mounters.volumes import Volume
from . import drivers
from .device import Device
from .expectations import require_expected
from .faults import FASTEST, SLOWEST, at_sectors, with_sectors
from .lab import Lab
from .moments import held_while_mounted, require_moment
from .ports import find_bus, former_port, free_port
from .requests import yank_in_eject, yank_in_mount

_MAX_BOUNCES = 1000
_MAX_REQUEST = 1_000_000


class Disk:
    """A medium that has been plugged into a guest.

    Get one from `guest.plug`. Writes go to a throw-away overlay, never to the medium's file. What
    was written, and any fault that was set, outlast a replug and a reboot.

    Example:
        >>> stick = guest.plug("vfat")
        >>> guest.put(b"hello", f"{stick.wait_mounted().path}/note.txt")
        >>> stick.eject()
        >>> volume = stick.replug(bus="virtio").wait_mounted()
        >>> guest.get(f"{volume.path}/note.txt")
        b'hello'
    """

    def __init__(self, lab: Lab, device: Device) -> None:
        self._lab, self._device = lab, device

    def __repr__(self) -> str:
        return repr(self._device)

    @property
    def bus(self) -> BusName:
        """The bus that it is on, or was last on."""
        return cast(BusName, self._device.bus)

    @property
    def port(self) -> int:
        """The port, or the reader's slot, that it is in or was last in."""
        return self._device.port

    @property
    def read_only(self) -> bool:
        """Whether it is write-protected."""
        return self._device.read_only

    @property
    def is_plugged(self) -> bool:
        """Whether it is plugged in now. A disk in a hub that has been pulled is not."""
        return self._device.is_plugged

    @property
    def id(self) -> str | None:
        """The disk's ID, such as `disk:8,0`; None until it is announced."""
        return self._device.insertion.id

    @property
    def volumes(self) -> list[Volume]:
        """The volumes that the last scan of it found."""
        return self._device.insertion.volumes

    @property
    def skipped(self) -> dict[int, str]:
        """Why partitions got no volume, by number. 0 is the whole disk."""
        return self._device.insertion.skipped

    @property
    def events(self) -> list[Event]:
        """vold's events for the disk and its volumes since it was last plugged in."""
        insertion = self._device.insertion
        return insertion.events if isinstance(insertion, VoldInsertion) else []

    def wait_mounted(self, timeout: float = DEFAULT_TIMEOUT) -> Volume:
        """Wait until one of its volumes is mounted.

        Args:
            timeout: How many seconds to wait.

        Returns:
            The first volume that is mounted.

        Raises:
            InputError: The disk is not plugged in, or the guest is suspended.
            CheckFailed: None of its volumes can be mounted. This comes at once, with the reasons.
                Or an `expect` of its layout does not hold.
            WaitTimeout: Nothing was mounted in time.
        """
        self._device.require_reachable("wait for")
        require_expected(self._device, timeout)
        return self._device.insertion.wait_mounted(timeout)

    def wait_settled(self, timeout: float = DEFAULT_TIMEOUT) -> list[Volume]:
        """Wait until each of its volumes has been mounted, or has failed to.

        Args:
            timeout: How many seconds to wait.

        Returns:
            All its volumes, which may be none.

        Raises:
            InputError: The disk is not plugged in, or the guest is suspended.
            CheckFailed: An `expect` of its layout does not hold.
            WaitTimeout: It did not settle in time.
        """
        self._device.require_reachable("wait for")
        require_expected(self._device, timeout)
        return self._device.insertion.wait_settled(timeout)

    def eject(self, timeout: float = DEFAULT_TIMEOUT) -> None:
        """Unmount every volume, and then remove the disk. Any pause on it ends first.

        Args:
            timeout: How many seconds to wait for it to settle, and for each unmount.

        Raises:
            InputError: The disk is not plugged in, or the guest is suspended.
            CheckFailed: An unmount failed, or one of the disk's filesystems is still alive, so the
                disk stays plugged in. If vold refused, this is a `ServiceError`.
            WaitTimeout: It did not settle or unmount in time.
        """
        self._device.require_reachable("eject")
        self.resume()
        self._lab.timeline.step(f"eject {self}")
        for volume in self.wait_settled(timeout):
            if volume.is_mounted:
                self._device.insertion.unmount(volume, timeout)
        require_ended(
            live_filesystems(self._lab.machine, self._device.insertion.place), "the eject"
        )
        self._device.remove(surprise=False)

    def yank(self, during: Moment | None = None, *, request: int | None = None) -> None:
        """Remove the disk without warning. Returns once the guest's kernel has noticed.

        The mounter may still be cleaning up then; `guest.assert_clean` waits for that. A suspended
        guest notices when it wakes.

        Args:
            during: Take the disk to this moment, and pull it there. An unplugged disk is plugged in
                for that. For `scan`, `check`, `mount` and `handover`, a plugged one is first
                ejected.
            request: With `mount` or `eject`: pull it at this I/O request of that work, counting
                from 1, or at the end if there are fewer. This works under any mounter.

        Raises:
            InputError: The mounter has no such moment, or none is given and the disk is unplugged.
            CheckFailed: The moment cannot come, as with `check` on a blank disk.

        Example:
            >>> stick = guest.plug("vfat")
            >>> volume = stick.wait_mounted()
            >>> stick.yank(during="write")
            >>> guest.assert_clean()
            >>> volume.state
            'bad_removal'
        """
        if request is not None:
            self._yank_at(str(during).lower(), request)
            return
        with contextlib.nullcontext() if during is None else self._held_at(during):
            self._device.require_plugged("yank")
            self._lab.timeline.step(f"yank {self}" + (f" during {during}" if during else ""))
            self._device.remove(surprise=True)

    def bounce(self, times: int = 3) -> None:
        """Lose contact and make it again, as a loose connector does. It ends plugged in.

        Each contact lasts until the kernel has found the disk, whatever the mounter is doing.

        Args:
            times: How often, from 1 to 1,000.

        Raises:
            InputError: The disk is not plugged in, or `times` is out of range.
        """
        require_number("times", times, 1, _MAX_BOUNCES)
        self._device.require_reachable("bounce")
        self._lab.timeline.step(f"bounce {self} {times} times")
        for _ in range(times):
            if not (self._device.is_offline or self._device.is_dropped()):
                self._device.await_kernel()
            self._device.remove(surprise=True)
            self._device.insert()

    def resume(self) -> None:
        """Let vold go on from wherever it is held for this disk."""
        self._device.insertion.resume()

    def replug(
        self,
        bus: BusName | None = None,
        port: int | None = None,
        read_only: bool | None = None,
        *,
        pause_at: ArrivalMoment | None = None,
    ) -> Self:
        """Plug the same medium in again, with what was written to it.

        Args:
            bus: One of the guest's own buses. By default, the bus, hub or reader that it was in.
            port: The port or slot. By default, the one that it was in if that is free, else the
                first free one.
            read_only: Whether it is write-protected. By default, as it was.
            pause_at: Return with vold held at this moment. Then call `yank` or `resume`.

        Returns:
            This disk. Its volumes will be new objects.

        Raises:
            InputError: It is still plugged in, its hub or reader is not, the port is taken, or the
                bus cannot take it.
            CheckFailed: vold finished with the disk without reaching `pause_at`.
        """
        if self.is_plugged:
            raise InputError(f"{self} is still plugged in. Eject or yank it first.")
        lab, device = self._lab, self._device
        if pause_at is not None:
            pause_at = require_moment(lab.mounter, pause_at, ARRIVAL_MOMENTS)
        adapter = device.adapter if bus is None else None
        if adapter:
            adapter.require_plugged(f"replug {self}")
        bus = self.bus if bus is None else bus
        if port is None and find_bus(bus) is BUSES[self.bus] and adapter is device.adapter:
            device.port = former_port(lab, bus, self.port, adapter)
        else:
            device.port = free_port(lab, bus, port, adapter)
        device.bus, device.adapter = bus.lower(), adapter
        device.read_only = self.read_only if read_only is None else read_only
        device.insert(pause_at)
        return self

    def assert_intact(self, changed: Iterable[str] = ()) -> None:
        """Check that the unplugged disk still holds all that its medium held at first.

        Its table, its filesystems' identities and their files are compared, in a guest with no
        mounter. New files are allowed, and so is whatever a filesystem's own checker would mend.

        Args:
            changed: Files and folders that the test itself has changed, as paths from the top of
                a volume.

        Raises:
            InputError: The disk is still plugged in, or the guest is suspended.
            CheckFailed: Something is gone or changed. The message names it.

        Example:
            >>> stick = guest.plug("vfat")
            >>> guest.put(b"new", f"{stick.wait_mounted().path}/README.txt")
            >>> stick.eject()
            >>> stick.assert_intact(changed=["README.txt"])
        """
        if self.is_plugged:
            raise InputError(f"{self} is still plugged in. Eject or yank it first.")
        lab, device = self._lab, self._device
        lab.machine.agent.require_awake()
        lab.timeline.step(f"compare {self} with its medium")
        given = [changed] if isinstance(changed, str) else changed
        paths = [posixpath.normpath(path).lstrip("/") for path in given]
        if harm := lab.witness.compare(device.medium, device.overlay, paths).result().harm:
            raise CheckFailed("\n  ".join([f"{self} has been harmed:", *harm]))

    def reset(self) -> None:
        """Reset its USB port or its NVMe controller, as a driver does after a time-out.

        It returns once the disk is back. A card's reset is that of its whole reader.

        Raises:
            InputError: The disk is unplugged, offline, or on `sd` or `virtio`, which have no reset.
            CheckFailed: The disk did not come back.

        Example:
            >>> stick = guest.plug("vfat")
            >>> writer = guest.start_writer(stick.wait_mounted().path, files=8)
            >>> stick.reset()
            >>> writer.wait_synced()
        """
        drivers.reset(self._lab, self._device)

    def go_offline(self) -> None:
        """Have the kernel give up on the disk, as it does when resets have not helped.

        The disk stays in sysfs and all its I/O fails, until `heal` or a replug.

        Raises:
            InputError: The disk is unplugged, or is not on `usb`, `uas` or `reader`.

        Example:
            >>> stick = guest.plug("vfat")
            >>> volume = stick.wait_mounted()
            >>> stick.go_offline()
            >>> stick.yank()
            >>> guest.assert_clean()
        """
        drivers.take_offline(self._lab, self._device)

    def write_protect(self) -> None:
        """Turn the medium write-protected where it is, as worn-out flash does.

        Every write fails from now on. It stays so until `replug(read_only=False)`.

        Raises:
            InputError: The disk is unplugged, offline, or on `sd` or `nvme`, which QEMU cannot
                write-protect.

        Example:
            >>> stick = guest.plug("vfat")
            >>> volume = stick.wait_mounted()
            >>> stick.write_protect()
            >>> stick.yank()
            >>> stick.replug().wait_mounted().state
            'mounted_ro'
        """
        drivers.write_protect(self._lab, self._device)

    def throttle(self, bytes_per_second: int | None) -> None:
        """Limit the speed of its reads and writes together.

        The guest gives up on a request after about 30 seconds, so a very low limit causes errors.

        Args:
            bytes_per_second: At least 512, or None for full speed.

        Raises:
            InputError: The number is out of range.
        """
        if bytes_per_second is not None:
            require_number("bytes_per_second", bytes_per_second, SLOWEST, FASTEST)
        self._lab.timeline.step(f"throttle {self} to {bytes_per_second or 'unlimited'} bytes/s")
        self._device.change_faults(bytes_per_second=bytes_per_second)

    def fail_reads(self, sectors: int | range | None = None) -> None:
        """From now on, fail reads with `EIO`. The guest still reads what its page cache holds.

        Args:
            sectors: A sector, or a range of any length and step, counted from the start of the
                disk in its own sector size. They add to those that fail already. By default, all.

        Raises:
            InputError: A sector is not on the disk, or it would have more than 1,024 bad ranges.
                Or it is on `sd`, where the guest would see no error.
        """
        device = self._device
        if sectors is None:
            device.change_faults(fails_reads=True)
        else:
            bad = with_sectors(device.medium, device.faults.bad_reads, sectors)
            device.change_faults(bad_reads=bad)
        self._lab.timeline.step(f"fail reads of {self}{at_sectors(sectors)}")

    def fail_writes(self, sectors: int | range | None = None) -> None:
        """From now on, fail writes with `EIO`.

        Args:
            sectors: A sector, or a range of any length and step, counted from the start of the
                disk in its own sector size. They add to those that fail already. By default, all.

        Raises:
            InputError: A sector is not on the disk, or it would have more than 1,024 bad ranges.
                Or it is on `sd`, where the guest would see no error.

        Example:
            >>> stick = guest.plug("vfat")
            >>> path = f"{stick.wait_mounted().path}/note.txt"
            >>> stick.fail_writes()
            >>> guest.run(f"echo hello | dd of={path} conv=fsync", check=False).exit_code
            1
            >>> stick.heal()
        """
        device = self._device
        if sectors is None:
            device.change_faults(fails_writes=True)
        else:
            bad = with_sectors(device.medium, device.faults.bad_writes, sectors)
            device.change_faults(bad_writes=bad)
        self._lab.timeline.step(f"fail writes to {self}{at_sectors(sectors)}")

    def heal(self) -> None:
        """End the throttling and the errors, and bring an offline disk back.

        What they have damaged stays damaged. A fake card stays fake, and write protection stays.
        """
        device = self._device
        self._lab.timeline.step(f"heal {self}")
        device.change_faults(**vars(device.faults.healed()))
        drivers.bring_online(self._lab, device)

    def _yank_at(self, work: str, request: int) -> None:
        require_number("request", request, 1, _MAX_REQUEST)
        if work not in ("mount", "eject"):
            raise InputError('requests are counted in one work. Add during="mount" or "eject".')
        lab, device, counter = self._lab, self._device, RequestCounter(fails_from=request)
        lab.machine.agent.require_awake()
        if work == "eject":
            if not self.is_plugged:
                self.replug()
            self.resume()
            yank_in_eject(lab, device, counter, DEFAULT_TIMEOUT)
            return
        if self.is_plugged:
            self.eject()
            lab.mounter.settle(DEFAULT_TIMEOUT)
        yank_in_mount(lab, device, counter, DEFAULT_TIMEOUT, self.replug)

    def _held_at(self, moment: Moment) -> contextlib.AbstractContextManager[None]:
        moment = require_moment(self._lab.mounter, moment, MOMENTS)
        self._lab.machine.agent.require_awake()
        if moment in ARRIVAL_MOMENTS:
            if self.is_plugged:
                self.eject()
            self.replug(pause_at=moment)
            return contextlib.nullcontext()
        if not self.is_plugged:
            self.replug()
        return held_while_mounted(self._lab, self._device, moment)


def device_of(disk: Disk) -> Device:
    """Give the rest of voldlab the disk's private state. As a method, this would be public."""
    return disk._device  # noqa: SLF001
