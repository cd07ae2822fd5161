"""Having the kernel broadcast a uevent that no emulated device can cause."""

import struct

from .kernel import uevent_socket

_HEADER = struct.Struct("IHHII")  # length, type, flags, sequence, port
_FIRST_TYPE, _REQUEST_WITH_ACK = 16, 5


def send(fields: dict[str, str]) -> None:
    device = "/devices/platform/usb_power"
    pairs = {"ACTION": "change", "DEVPATH": device, "SUBSYSTEM": "platform", **fields}
    words = (f"change@{device}", *(f"{key}={value}" for key, value in pairs.items()))
    body = "".join(f"{word}\0" for word in words).encode()
    header = _HEADER.pack(_HEADER.size + len(body), _FIRST_TYPE, _REQUEST_WITH_ACK, 0, 0)
    with uevent_socket() as kernel:
        kernel.sendto(header + body, (0, 0))
        if code := -struct.unpack_from("i", kernel.recv(8192), _HEADER.size)[0]:
            raise OSError(code, "the kernel refused the uevent")
