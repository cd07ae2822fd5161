"""The buses that a drive can be plugged into."""

from typing import Any

from .drive import Drive
from .hardware import PORTS_PER_CONTROLLER, USB_CONTROLLERS

_PCI = "/devices/pci0000:00/0000:00:{slot:02x}.0"


class Bus:
    connector: str  # buses with the same connector share its ports
    ports: int

    def devpath(self, port: int) -> str:
        """A glob for the sysfs device that exists just as long as this port is in use."""
        raise NotImplementedError

    def attach(self, drive: Drive, port: int) -> None:
        raise NotImplementedError

    def detach(self, drive: Drive, surprise: bool) -> None:
        drive.qemu.execute_until(
            "device_del",
            {"id": drive.name},
            "DEVICE_DELETED",
            lambda data: data.get("device") == drive.name,
        )


def _disk_properties(drive: Drive) -> dict[str, Any]:
    return {
        "id": drive.name,
        "drive": drive.name,
        "serial": drive.name,
        "logical_block_size": drive.sector_size,
        "physical_block_size": drive.sector_size,
        "werror": "report",
    }


class Usb(Bus):
    connector = "usb"
    ports = len(USB_CONTROLLERS) * PORTS_PER_CONTROLLER

    def devpath(self, port: int) -> str:
        controller, number = divmod(port, PORTS_PER_CONTROLLER)
        return f"{_PCI.format(slot=USB_CONTROLLERS[controller])}/usb*/*-{number + 1}"

    def attach(self, drive: Drive, port: int) -> None:
        controller, number = divmod(port, PORTS_PER_CONTROLLER)
        place = {"bus": f"xhci{controller}.0", "port": str(number + 1)}
        drive.qemu.execute(
            "device_add", {"driver": "usb-storage", **place, **_disk_properties(drive)}
        )


class Virtio(Bus):
    connector = "virtio"
    ports = 16
    _FIRST_SLOT = 0x08

    def devpath(self, port: int) -> str:
        return _PCI.format(slot=self._FIRST_SLOT + port)

    def attach(self, drive: Drive, port: int) -> None:
        place = {"addr": f"{self._FIRST_SLOT + port:x}"}
        drive.qemu.execute(
            "device_add", {"driver": "virtio-blk-pci", **place, **_disk_properties(drive)}
        )

    def detach(self, drive: Drive, surprise: bool) -> None:
        if surprise:  # a PCI unplug asks the guest's kernel, which would flush its data first
            drive.cut()
        super().detach(drive, surprise)


BUSES: dict[str, Bus] = {"usb": Usb(), "virtio": Virtio()}
