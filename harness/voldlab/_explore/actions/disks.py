"""Plugging, pulling, mounting and unmounting."""

from collections.abc import Iterator

from ..steps import SETTLE, action
from ..world import Disk, Volume, World

_TWO = '[Partition(fs="vfat", size="40MiB"), Partition(fs="exfat")]'
_DAMAGED = '[Partition(fs="vfat", damage="metadata")]'
# The source of each medium, and its volumes. Two disks of one medium are clones.
_MEDIA = {
    "vfat": ('"vfat"', ("public",)),
    "exfat": ('"exfat"', ("public",)),
    "two": (f"Layout(partitions={_TWO})", ("public", "public")),
    "ext4": ('"ext4"', ("public",)),
    "damaged": (f"Layout(partitions={_DAMAGED})", ("damaged",)),
}
# usb1 is a prefix of usb10, and all virtio slots share one name.
_PLACES = (("usb", 0), ("usb", 1), ("usb", 10), ("virtio", 0), ("virtio", 1), ("uas", 0))
_EARLY_MOMENTS = ("scan", "check", "mount", "handover")
_LATE_MOMENTS = ("eject", "write")
_COMMON = ("vfat", "exfat", "two")


def new_disks(world: World, media: tuple[str, ...] = _COMMON) -> Iterator[tuple[str, str, int]]:
    return ((medium, *place) for medium in media for place in _PLACES if world.has_room(*place))


def add_disk(world: World, medium: str, bus: str, port: int, more: str = "") -> tuple[Disk, str]:
    """A new disk in the model, and the line that plugs it in."""
    source, kinds = _MEDIA[medium]
    disk = Disk(world.serial, world.new_name("disk"), bus, port)
    disk.lay_out(*kinds)
    disk.read_only = "read_only" in more
    world.disks.append(disk)
    world.insert(disk)
    where = (f', bus="{bus}"' if bus != "usb" else "") + (f", port={port}" if port else "")
    return disk, f"{disk.name} = guest.plug({source}{where}{more})"


def settled(disk: Disk) -> str:
    return f"{disk.name}.wait_settled()"


def _lying_about(world: World) -> list[Disk]:
    """Only the last few, or else a long sequence would do little but replug."""
    unplugged = [disk for disk in world.disks if not disk.plugged][-3:]
    return [disk for disk in unplugged if world.has_room(disk.bus, disk.port)]


def _sound(disk: Disk) -> bool:
    plain = all(volume.mountable and not volume.private for volume in disk.volumes)
    return plain and not (disk.doubtful or disk.faulty or disk.read_only)


@action(12, new_disks)
def plug(world: World, medium: str, bus: str, port: int) -> list[str]:
    disk, line = add_disk(world, medium, bus, port)
    return [line, settled(disk)]


@action(2, lambda world: new_disks(world, ("ext4", "damaged")))
def plug_unusual(world: World, medium: str, bus: str, port: int) -> list[str]:
    return plug(world, medium, bus, port)


@action(1, new_disks)
def plug_write_protected(world: World, medium: str, bus: str, port: int) -> list[str]:
    disk, line = add_disk(world, medium, bus, port, ", read_only=True")
    return [line, settled(disk)]


@action(1, new_disks)
def plug_behind_keyguard(world: World, medium: str, bus: str, port: int) -> list[str]:
    line, wait = plug(world, medium, bus, port)
    return ["guest.vold.set_keyguard(True)", line, "guest.vold.set_keyguard(False)", wait]


@action(2, lambda world: ((m, *new) for new in new_disks(world) for m in _EARLY_MOMENTS))
def plug_and_yank(world: World, moment: str, medium: str, bus: str, port: int) -> list[str]:
    disk, line = add_disk(world, medium, bus, port, f', pause_at="{moment}"')
    return [line, *yank(world, disk)]


@action(8, _lying_about)
def replug(world: World, disk: Disk) -> list[str]:
    world.insert(disk)
    return [f"{disk.name}.replug()", settled(disk)]


@action(4, lambda world: world.plugged)
def yank(world: World, disk: Disk) -> list[str]:
    world.yank(disk)
    return [f"{disk.name}.yank()", SETTLE]


def _late_yanks(world: World) -> Iterator[tuple[Disk, str]]:
    for disk in filter(_sound, world.plugged):
        if all(volume.is_mounted for volume in disk.volumes):
            yield from ((disk, moment) for moment in _LATE_MOMENTS)


@action(2, _late_yanks)
def yank_during(world: World, disk: Disk, moment: str) -> list[str]:
    if moment == "write":
        world.doubt(disk)
    world.yank(disk)
    return [f'{disk.name}.yank(during="{moment}")', SETTLE]


@action(1, lambda world: ((disk, medium) for disk in world.plugged for medium in _COMMON))
def swap(world: World, disk: Disk, medium: str) -> list[str]:
    """Another disk takes the port, and its device number, before vold has tidied up."""
    pull, _ = yank(world, disk)
    return [pull, *plug(world, medium, disk.bus, disk.port), SETTLE]


@action(4, lambda world: world.trusted)
def eject(world: World, disk: Disk) -> list[str]:
    world.eject(disk)
    return [f"{disk.name}.eject()", SETTLE]


@action(8, lambda world: (volume for volume in world.volumes if volume.is_mounted))
def unmount(world: World, volume: Volume) -> list[str]:
    world.unmount(volume)
    return [f"guest.vold.unmount({volume.name})"]


@action(12, lambda world: (v for v in world.volumes if v.state == "unmounted" and v.mountable))
def mount(world: World, volume: Volume) -> list[str]:
    world.mount(volume)
    return [f"guest.vold.mount({volume.name})"]


@action(8, lambda world: ((disk, kind) for disk in world.trusted for kind in ("add", "change")))
def repeat_uevent(world: World, disk: Disk, kind: str) -> list[str]:
    """It tells vold nothing new, so nothing may change."""
    number = f"{{{disk.name}.id[5:].replace(',', ':')}}"
    return [f'guest.run(f"echo {kind} > /sys/dev/block/{number}/uevent")', SETTLE]
