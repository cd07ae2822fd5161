"""Services that die or stall, and a machine that restarts."""

from collections.abc import Iterator

from ..steps import SETTLE, action
from ..world import Disk, World
from .disks import new_disks, plug, yank

_CORE = ("vold", "storage_manager")
_FLOOD = "guest.flood_netlink()"


def _frozen(name: str, *lines: str) -> list[str]:
    return [f'guest.service("{name}").freeze()', *lines, f'guest.service("{name}").thaw()', SETTLE]


def _freezable(world: World) -> Iterator[tuple[Disk, str]]:
    names = (*_CORE, f"fuse:{world.current_user}")
    return ((disk, name) for disk in world.plugged for name in names)


@action(1)
def reset(world: World) -> list[str]:
    world.start_over()
    return ["guest.vold.reset()", SETTLE]


@action(1, lambda world: _CORE if world.plugged else ())
def kill_service(world: World, name: str) -> list[str]:
    world.start_over()
    return [f'guest.service("{name}").kill()', SETTLE]


@action(1, lambda world: sorted(world.started) if world.holders else ())
def kill_fuse(world: World, user: int) -> list[str]:
    world.release_user(user)
    if user == 0:
        world.obbs = [obb for obb in world.obbs if obb.volume]
    if user == world.current_user:
        world.remount_public()
    return [f'guest.service("fuse:{user}").kill()', SETTLE]


@action(2, _freezable)
def yank_while_frozen(world: World, disk: Disk, name: str) -> list[str]:
    pull, _ = yank(world, disk)
    return _frozen(name, pull)


@action(1, lambda world: world.plugged)
def yank_in_flood(world: World, disk: Disk) -> list[str]:
    pull, _ = yank(world, disk)
    return _frozen("vold", _FLOOD, pull)


@action(1, new_disks)
def plug_in_flood(world: World, medium: str, bus: str, port: int) -> list[str]:
    line, wait = plug(world, medium, bus, port)
    return [*_frozen("vold", _FLOOD, line), wait]


def _restarts(world: World) -> tuple[str, ...]:
    """Only once there is something to lose: a boot costs as much as ten other steps."""
    worthwhile = any(volume.written for volume in world.volumes)
    return ("clean", "power cut") if worthwhile else ()


@action(1, _restarts)
def reboot(world: World, how: str) -> list[str]:
    for disk in world.plugged if how == "power cut" else ():
        world.yank(disk)
        world.insert(disk)
    world.start_over()
    world.current_user, world.started, world.apps = 0, {0}, []
    return [*(["guest.cut_power()"] if how == "power cut" else []), "guest.reboot()", SETTLE]
