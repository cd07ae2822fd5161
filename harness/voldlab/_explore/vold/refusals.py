"""Requests that vold cannot carry out. It must say so, and be none the worse for them."""

from collections.abc import Iterator

from ..actions.workloads import quoted
from ..entities import Volume
from ..steps import action
from ..target import Feature
from ..world import World, reports_errors
from .volumes import mount, unmounted

_FAT = ("vfat", "exfat")


def _refused(verb: str, volume: Volume) -> str:
    return (
        "with contextlib.suppress(ServiceError):\n"
        f"    guest.vold.{verb}({volume.name})\n"
        f'    raise CheckFailed("the {verb} should have failed")'
    )


def _gives_reason(volume: Volume, start: str) -> str:
    return f'assert ({volume.name}.reason or "").startswith("{start}")'


@action(2, lambda world: [*world.mounted, *unmounted(world)], needs={Feature.VOLD})
def ask_again(world: World, volume: Volume) -> list[str]:
    return [_refused("mount" if volume.is_mounted else "unmount", volume)]


def _slow_stages(world: World) -> Iterator[tuple[Volume, str]]:
    public = (volume for volume in world.writable if not volume.private)
    return ((volume, stage) for volume in public for stage in ("check", "mount"))


@action(1, _slow_stages, needs={Feature.VOLD})
def mount_out_of_time(world: World, volume: Volume, stage: str) -> list[str]:
    """The stage is given no time at all. With its usual limit back, the mount must succeed."""
    world.unmount(volume)
    world.pass_through(volume, "checking", "unmountable")
    return [
        f"guest.vold.unmount({volume.name})",
        f'guest.vold.setprop("vold.{stage}_timeout_ms", 0)',
        _refused("mount", volume),
        _gives_reason(volume, f"{stage} timed out"),
        f'guest.vold.setprop("vold.{stage}_timeout_ms", "")',
        *mount(world, volume),
    ]


def _idle_fat_volumes(world: World) -> Iterator[Volume]:
    for volume in world.writable:
        if volume.content in _FAT and reports_errors(volume.disk.bus) and not volume.unflushed:
            yield volume


@action(1, _idle_fat_volumes, needs={Feature.VOLD})
def unmount_and_fail_to_write(world: World, volume: Volume) -> list[str]:
    file = f"{quoted(volume.raw_path)}/{world.new_name('file')}"
    world.doubt(volume.disk)
    volume.disk.faulty = volume.disk.altered = True
    return [
        f'guest.run(f"echo saved > {file}; sync -f {file}")',
        f"{volume.disk.name}.fail_writes()",
        f'guest.run(f"echo lost >> {file}")',
        _refused("unmount", volume),
        _gives_reason(volume, "unmount failed"),
    ]


@action(1, lambda w: (v for v in w.writable if not v.private), needs={Feature.VOLD})
def unmount_while_bound(world: World, volume: Volume) -> list[str]:
    """Somebody else's bind mount keeps the filesystem alive, and a check would corrupt it."""
    world.release(volume)
    world.pass_through(volume, "ejecting", "unmountable", "checking", "unmountable")
    return [
        f'guest.run(["mount", "--mkdir", "--bind", {volume.raw_path}, "/tmp/bound"])',
        _refused("unmount", volume),
        _refused("mount", volume),
        'guest.run("umount /tmp/bound")',
        *mount(world, volume),
    ]
