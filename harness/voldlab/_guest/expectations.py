"""Holding a disk that a test plugs in to the `expect` lines of its layout."""

from .._errors import CheckFailed
from .._mounters.volumes import Volume
from .._text import printable
from .device import Device

_OUTCOMES = ("mounted", "mounted_ro", "unmountable")


def require_expected(device: Device, timeout: float) -> None:
    """Once, for its first arrival. A fault that the test has set puts the layout's word aside."""
    if not device.expect or not device.is_plugged:
        return
    volumes = {each.partition or 0: each for each in device.insertion.wait_settled(timeout)}
    expect, device.expect = device.expect, {}
    if device.faults.healed() != device.faults or device.faults.real_size:
        return
    unmet = [
        f"{f'partition {number}' if number else 'the whole disk'}: expected {wanted}, "
        f"but it was {_outcome(volumes.get(number))}"
        for number, wanted in expect.items()
        if not _is_met(wanted, volumes.get(number), device)
    ]
    if unmet:
        why = f"{'; '.join(unmet)}. Seen: {device.insertion.describe()}"
        raise CheckFailed(printable(f"{device} is not as its layout expects; {why}"))


def _outcome(volume: Volume | None) -> str:
    """The first, since the test may have unmounted it by now."""
    if volume is None:
        return "skipped"
    return next((state for state in volume.states if state in _OUTCOMES), volume.state)


def _is_met(wanted: str, volume: Volume | None, device: Device) -> bool:
    found = _outcome(volume)
    if (wanted, found) == ("skipped", "unmountable"):
        return volume is not None and "checking" not in volume.states  # only vold says it tried
    return found == wanted or (device.read_only and (wanted, found) == ("mounted", "mounted_ro"))
