"""The steps of one FUSE mount: mount it, hand it to the daemon, and get it back again."""

import asyncio
import contextlib
import logging
import os
from collections.abc import Iterator
from typing import Any

from vold.common import properties
from vold.common.handover import handover_seconds
from vold.common.work import readable, within
from vold.daemon.steps import Steps, take_down
from vold.kernel.block import write_attribute
from vold.kernel.mount import Flag, mount
from vold.kernel.statx import locate

from .volume import Volume

_FLAGS = Flag.NOSUID | Flag.NODEV | Flag.NOEXEC | Flag.NOATIME | Flag.LAZYTIME
# The storage manager kills a daemon that does not answer, which returns its leases too.
_LEASE_MARGIN_SECONDS = 10.0

log = logging.getLogger("vold")


async def mount_fuse(
    volume: Volume, path: str, steps: Steps, lower: str, owner: int, view: dict[str, int] | None
) -> None:
    steps.make_mount_point(path)
    with contextlib.ExitStack() as until_offered:
        returned, lease = os.pipe()
        until_offered.callback(os.close, lease)
        steps.callback(os.close, returned)
        lent = await steps.enter_async_context(contextlib.AsyncExitStack())
        lent.push_async_callback(_await_lease, returned, path)
        fuse = os.open("/dev/fuse", os.O_RDWR)
        until_offered.callback(os.close, fuse)

        # A view is enforced by the kernel, from the modes that it shows; the rest, by the daemon.
        checks = "default_permissions,allow_other" if view else "allow_other"
        options = f"fd={fuse},rootmode=40000,{checks},user_id={owner:d},group_id={owner:d}"
        mount("/dev/fuse", path, "fuse", _FLAGS, options)
        steps.push_async_callback(take_down, path, steps.footprint)
        device = locate(path).device
        steps.occupy(device)
        _abort_when_unmounting(device, steps)
        await volume.pause_at("handover")
        details: dict[str, Any] = {"view": view} if view else {}
        token = volume.context.listener.offer(
            (fuse, lease),
            volId=volume.id,
            path=volume.path,
            internalPath=lower,
            userId=volume.user_id,
            fsType=volume.fs_type,
            **details,
        )
    try:
        await volume.context.listener.await_acceptance(token)
    except TimeoutError:
        lent.pop_all()  # the lease is still waiting in a stalled daemon's socket
        raise
    tuning = f"/sys/class/bdi/{os.major(device)}:{os.minor(device)}"
    write_attribute(f"{tuning}/read_ahead_kb", "256")
    write_attribute(f"{tuning}/max_ratio", "40")


@contextlib.contextmanager
def daemon_deadline(steps: Steps) -> Iterator[None]:
    """Abort the volume's FUSE connections if the block outlasts the daemon's time limit."""
    timer = asyncio.get_running_loop().call_later(handover_seconds(), steps.footprint.abort)
    try:
        yield
    finally:
        timer.cancel()


def _abort_when_unmounting(device: int, steps: Steps) -> None:
    # Opened now, so that it can never reach a later connection with the same number.
    control = os.open(f"/sys/fs/fuse/connections/{os.minor(device)}/abort", os.O_WRONLY)

    def abort() -> None:
        os.write(control, b"1")

    steps.callback(os.close, control)
    steps.footprint.aborts.append(abort)
    steps.callback(steps.footprint.aborts.remove, abort)
    steps.callback(abort)


async def _await_lease(returned: int, path: str) -> None:
    """The daemon's files keep the lower filesystem busy until it has closed its end."""
    if not await within(
        handover_seconds() + properties.scaled(_LEASE_MARGIN_SECONDS), readable(returned)
    ):
        log.warning("The FUSE daemon has not let go of %s", path)
