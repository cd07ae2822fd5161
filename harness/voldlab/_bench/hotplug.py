"""Plugging and pulling a USB stick: vold, udisks2, and the kernel with nothing listening."""

import time
from collections.abc import Callable
from typing import Any

from .._build import Build
from .._guest import Guest
from .._lab import Lab
from .._machine.buses import BUSES
from .._machine.drive import Drive, create_overlay
from .._machine.machine import Machine
from .._machine.timeline import Timeline
from .._media import resolve
from .._processes import Runner
from .._workshop import bare_machine
from .results import Results
from .udisks import MOUNT_POINT, start_udisks

_OUR_DIRECTORIES = ["/mnt/media_rw/usb0", "/mnt/user/0/usb0", "/mnt/pass_through/0/usb0"]


def measure(results: Results, build: Build, has_peers: bool, rounds: int) -> None:
    """Each side gets one round that is not counted, in which QEMU translates its code."""
    with Guest(Lab(build)) as guest, bare_machine(build) as (machine, folder):
        medium, usb = resolve("vfat"), BUSES["usb"]

        def bare_round(watch: str, pulled: list[str], **where: str) -> tuple[float, float]:
            create_overlay(folder / "stick", medium.path, medium.format, medium.size)
            drive = Drive(machine.qemu, folder / "stick")
            drive.open()
            up = _time(machine, "device_add", lambda: usb.attach(drive, 0), watch, **where)
            if pulled:
                Runner(machine).run("udevadm settle")
            down = _time_removal(machine, lambda: usb.detach(drive, 0, True), pulled)
            machine.agent.call("devices.await_gone", pattern=f"/sys{usb.devpath(0)}")
            drive.close()
            if pulled:
                Runner(machine).run("udevadm settle")
            return up, down

        floor = [bare_round("partition_appears", [])[0] for _ in range(rounds + 1)]
        if has_peers:
            start_udisks(machine)
        ours, theirs = [], []
        for _ in range(rounds + 1):
            ours.append(_our_round(guest))
            if has_peers:
                theirs.append(bare_round("mount_appears", [MOUNT_POINT], path=MOUNT_POINT))

    mount = results.timed("mount", [up for up, _ in ours[1:]])
    results.timed("mount_first_in_a_fresh_guest", [ours[0][0]])
    cleanup = results.timed("cleanup", [down for _, down in ours[1:]])
    results.ratios["mount_vs_kernel_floor"] = results.timed("kernel_floor", floor[1:]) / mount
    if has_peers:
        their_mount = results.timed("udisks_mount", [up for up, _ in theirs[1:]])
        their_cleanup = results.timed("udisks_cleanup", [down for _, down in theirs[1:]])
        results.ratios["mount_vs_udisks"] = their_mount / mount
        results.ratios["cleanup_vs_udisks"] = their_cleanup / cleanup


def measure_many(results: Results, build: Build) -> None:
    seconds = {}
    for count in (3, 30):
        with Guest(Lab(build)) as guest:
            _our_round(guest)
            started = time.monotonic()
            for disk in [guest.plug("vfat") for _ in range(count)]:
                disk.wait_mounted(timeout=300)
            seconds[count] = results.timed(f"{count}_disks_at_once", [time.monotonic() - started])
            if count == 30:
                status = guest.run(["cat", f"/proc/{guest.service('vold').pid}/status"]).stdout
                results.at_most("vold_resident_mib", _peak_mib(status), 40)
            guest.finish()
    results.at_most("30_disks_over_3", seconds[30] / seconds[3], 10)


def measure_host_memory(results: Results, build: Build) -> None:
    """The worst case: a guest that has touched all its memory and run most of its code."""
    with Guest(Lab(build)) as guest:
        for medium in ("vfat", "exfat", "ext4", "f2fs"):
            path = guest.plug(medium).wait_mounted().path
            guest.run(f"head -c 80M /dev/zero > {path}/fill; sync", timeout=300)
        guest.run("cat /dev/vda > /dev/null", timeout=300)
        with open(f"/proc/{guest._lab.machine.qemu.pid}/status") as status:
            results.at_most("guest_host_memory_mib", _peak_mib(status.read()), 700)


def _peak_mib(status: str) -> float:
    return int(status.partition("VmHWM:")[2].split()[0]) / 1024


def _our_round(guest: Guest) -> tuple[float, float]:
    """Usable means that the news of the mount has reached the host."""
    machine = guest._lab.machine
    stick = guest.plug("vfat")
    stick.wait_mounted()
    up = time.monotonic() - _last_sent(machine.timeline, "device_add")
    guest.vold.settle()
    down = _time_removal(machine, stick.yank, _OUR_DIRECTORIES)
    guest.assert_clean()
    return up, down


def _time_removal(machine: Machine, pull: Callable[[], None], paths: list[str]) -> float:
    return _time(machine, "device_del", pull, "directories_go", paths=paths)


def _time(
    machine: Machine, command: str, act: Callable[[], None], watch: str, **what: Any
) -> float:
    """Seconds from a QMP command until a watcher in the guest sees its effect."""
    watcher = Runner(machine).spawn_function(f"stopwatch.{watch}", **what)
    offset = _clock_offset(machine)
    act()
    return float(watcher.wait().stdout) + offset - _last_sent(machine.timeline, command)


def _last_sent(timeline: Timeline, command: str) -> float:
    return [r.time for r in timeline.of_kind("qmp") if r.data.get("command") == command][-1]


def _clock_offset(machine: Machine) -> float:
    """The host's clock less the guest's, from the quickest of a few round trips."""
    trips = []
    for _ in range(5):
        sent = time.monotonic()
        guest_time: float = machine.agent.call("stopwatch.now")
        back = time.monotonic()
        trips.append((back - sent, (sent + back) / 2 - guest_time))
    return min(trips)[1]
