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
