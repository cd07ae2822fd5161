"""Set-up that the adoption and encryption tests share."""

import pytest

from voldlab import Layout, ServiceError

BLANK = Layout(table="none", size="128MiB")


def adopt(guest, bus="usb", medium=BLANK):
    disk = guest.plug(medium, bus=bus)
    [volume] = guest.vold.partition(disk, "private")
    assert volume.state == "mounted", volume.reason
    return disk, volume


def refused(call, *args, **kwargs):
    with pytest.raises(ServiceError) as caught:
        call(*args, **kwargs)
    return caught.value


def volume_named(guest, vol_id):
    return {volume.id: volume for volume in guest.vold.volumes}[vol_id]


def device_of(disk):
    return f"/dev/block/vold/{disk.id}"


def stored_keys(guest):
    """All that belongs to a key of an adopted volume, whole or not."""
    found = "find /data/misc/vold /data/misc_?e -name '*expand_*' -o -path '*/volume_keys/*'"
    return guest.run(found).stdout.split()


def adoption_keys(guest):
    return [path for path in stored_keys(guest) if path.endswith(".key")]
