"""Programs that use volumes: some must be evicted, and the rest left alone."""

from collections.abc import Iterator

from ..steps import action
from ..world import App, Holder, Volume, World

_MAX_HOLDERS = 5  # each is asked after every step whether it lives
_KINDS = ("open", "shell", "mapped", "stubborn")


def _routes(world: World, volume: Volume) -> Iterator[str]:
    # Root's /storage shows the volumes of user 0.
    if world.current_user == 0 and not volume.private:
        yield f"{volume.name}.path"
    yield volume.raw_path


def _places(world: World) -> Iterator[tuple[Volume, int]]:
    for volume in world.writable:
        yield from ((volume, number) for number, _ in enumerate(_routes(world, volume)))


def _folder(world: World, volume: Volume, route: int) -> str:
    return list(_routes(world, volume))[route]


def _add_holder(world: World, volume: Volume | None, user: int, app: App | None = None) -> str:
    world.holders.append(Holder(world.serial, world.new_name("holder"), volume, user, app))
    return world.holders[-1].name


def _has_room(world: World) -> bool:
    return len(world.holders) < _MAX_HOLDERS


@action(16, lambda w: ((*place, kind) for place in _places(w) for kind in _KINDS if _has_room(w)))
def hold(world: World, volume: Volume, route: int, kind: str) -> list[str]:
    folder, name = _folder(world, volume, route), _add_holder(world, volume, world.current_user)
    path = f'f"{{{folder}}}/{name}"'
    if kind == "shell":
        return [f"{name} = guest.shell_in({folder})"]
    if kind == "mapped":
        volume.unflushed = True
        return [f'guest.run(f"seq 9999 > {{{folder}}}/{name}")', f"{name} = guest.map_file({path})"]
    if kind == "stubborn":
        hurry = 'guest.vold.setprop("vold.kill_grace_ms", 100)'
        return [hurry, f"{name} = guest.hold_open({path}, ignore_signals=True)"]
    return [f"{name} = guest.hold_open({path})"]


@action(2, lambda world: [()] if _has_room(world) else [])
def hold_internal(world: World) -> list[str]:
    name = _add_holder(world, None, 0)
    return [f'{name} = guest.hold_open("/storage/emulated/0/{name}")']


def _app_places(world: World) -> Iterator[tuple[App, Volume | None]]:
    for app in world.apps if _has_room(world) else ():
        if app.user == world.current_user:
            yield from ((app, volume) for volume in world.writable if not volume.private)
        yield app, None


@action(6, _app_places)
def hold_in_app(world: World, app: App, volume: Volume | None) -> list[str]:
    name = _add_holder(world, volume, app.user, app)
    path = f'f"{{{volume.name}.path}}/{name}"' if volume else f'"/sdcard/{name}"'
    return [f"{name} = {app.name}.hold_open({path})"]


@action(5, lambda world: world.holders)
def let_go(world: World, holder: Holder) -> list[str]:
    world.holders.remove(holder)
    return [f"{holder.name}.kill()", f"{holder.name}.wait()"]


@action(9, _places)
def write(world: World, volume: Volume, route: int) -> list[str]:
    """With no fsync: it is vold's unmount that must save the data."""
    name = world.new_name("file")
    numbers = f"seq {name.removeprefix('file')} 30000"
    volume.unflushed = True
    volume.written.append(f'guest.run(f"{numbers} | cmp - {{{volume.raw_path}}}/{name}")')
    return [f'guest.run(f"{numbers} > {{{_folder(world, volume, route)}}}/{name}")']


@action(2, _places)
def start_writer(world: World, volume: Volume, route: int) -> list[str]:
    name, folder = world.new_name("writer"), _folder(world, volume, route)
    volume.unflushed = True
    volume.written.append(f'assert {name}.verify(f"{{{volume.raw_path}}}/{name}").ok')
    path = f'f"{{{folder}}}/{name}"'
    return [f'guest.run(["mkdir", {path}])', f"{name} = guest.start_writer({path}, files=16)"]


@action(1, _places)
def read_and_yank(world: World, volume: Volume, route: int) -> list[str]:
    """A reader never rests, so it would slow every later step if it stayed."""
    path = f"{{{_folder(world, volume, route)}}}/{world.new_name('file')}"
    volume.unflushed = True
    world.yank(volume.disk)
    return [
        f'guest.run(f"seq 30000 > {path}")',
        f'guest.start_reader(f"{path}")',
        f"{volume.disk.name}.yank()",
        "guest.vold.settle()",
    ]
