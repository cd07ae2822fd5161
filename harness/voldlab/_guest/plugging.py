"""Plugging in media, hubs and readers; pulling a hub or a reader with all that is in it."""

from collections.abc import Mapping

from .._errors import InputError
from .._limits import require_number
from .._machine.adapters import MAX_HUB_DEPTH, MAX_SLOTS
from .._media import Medium, Source, resolve
from .adapter import Adapter
from .device import Device
from .faults import parse_real_size
from .lab import Lab
from .ports import find_bus, former_port, free_port


def plug_medium(
    lab: Lab,
    medium: Source,
    bus: str,
    port: int | None,
    *,
    read_only: bool,
    sector_size: int | None,
    real_size: int | str | None,
    defines: Mapping[str, str] | None,
    adapter: Adapter | None = None,
    pause_at: str | None = None,
) -> Device:
    find_bus(bus)
    if adapter:
        adapter.require_plugged("plug in a disk")
    found = resolve(medium, sector_size, defines=defines)
    port = free_port(lab, bus, port, adapter)
    size = None if real_size is None else parse_real_size(found, real_size)
    overlay = lab.folder / f"disk{len(lab.devices)}.qcow2"
    device = Device(lab, lab.mounter, found, overlay, bus.lower(), port, read_only)
    device.adapter = adapter
    if not isinstance(medium, Medium):  # the commands plug those, and judge for themselves
        device.expect = found.expect
    device.change_faults(real_size=size)
    lab.devices.append(device)
    device.insert(pause_at)
    return device


def plug_hub(lab: Lab, hub: Adapter | None, port: int | None) -> Adapter:
    if hub and len(hub.path) == MAX_HUB_DEPTH:
        raise InputError(f"USB allows {MAX_HUB_DEPTH} hubs in a row. Plug it in nearer the guest.")
    return _plug_adapter(lab, hub, port, None)


def plug_reader(lab: Lab, port: int | None, slots: int) -> Adapter:
    require_number("slots", slots, 1, MAX_SLOTS)
    return _plug_adapter(lab, None, port, slots)


def _plug_adapter(lab: Lab, hub: Adapter | None, port: int | None, slots: int | None) -> Adapter:
    if hub:
        hub.require_plugged("plug in a hub")
    kernel = lab.machine.hardware.image.user_kernel
    if kernel and (reason := kernel.why_not("uas" if slots else "usb")):
        raise InputError(f"{reason}. Use another bus, or build the kernel with it.")
    adapter = Adapter(lab, hub, free_port(lab, "usb", port, hub), slots)
    lab.adapters.append(adapter)
    adapter.insert()
    return adapter


def yank_adapter(lab: Lab, adapter: Adapter) -> None:
    """The guest sees one disconnection. What was in it is noted, to come back with it."""
    adapter.require_plugged(f"yank a {adapter.kind}")
    lab.timeline.step(f"yank {adapter}")
    adapters = [each for each in lab.adapters if each.is_plugged and adapter in each.path]
    devices = [each for each in lab.devices if each.is_plugged and each.adapter in adapters]
    with lab.machine.qemu.stopped():
        drives = [device.begin_removal() for device in devices]
        for device, drive in zip(devices, drives, strict=True):
            if drive.is_open:
                with drive.lifting_throttle():
                    device.wiring.detach(drive, device.port, surprise=True)
        for each in reversed(adapters):
            each.detach()
    adapter.await_detached()
    for device, drive in zip(devices, drives, strict=True):
        device.insertion.note_removed()
        if drive.is_open:
            drive.close()
    for each in adapters:
        lab.pulled_with[each] = [
            *(inner for inner in adapters if inner.hub is each),
            *(device for device in devices if device.adapter is each),
        ]


def replug_adapter(lab: Lab, adapter: Adapter, port: int | None) -> None:
    if adapter.is_plugged:
        raise InputError(f"{adapter} is still plugged in. Yank it first.")
    if adapter.hub:
        adapter.hub.require_plugged(f"replug {adapter}")
    if port is None:
        adapter.port = former_port(lab, "usb", adapter.port, adapter.hub)
    else:
        adapter.port = free_port(lab, "usb", port, adapter.hub)
    _put_back(lab, adapter)


def _put_back(lab: Lab, adapter: Adapter) -> None:
    adapter.insert()
    for each in lab.pulled_with.pop(adapter, ()):
        if isinstance(each, Adapter):
            _put_back(lab, each)
        elif each.adapter is adapter:  # unless the test has moved it elsewhere
            each.insert()
