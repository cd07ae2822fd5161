"""Users and their apps."""

from ..steps import SETTLE, action
from ..world import App, World

OTHER_USERS = (10, 11)
_MAX_APPS = 2


def in_background(world: World) -> list[int]:
    return sorted(world.started - {0, world.current_user})


def end_user(world: World, user: int) -> None:
    world.started.remove(user)
    world.release_user(user)
    world.apps = [app for app in world.apps if app.user != user]


@action(1, lambda w: (user for user in OTHER_USERS if user not in w.started | w.with_secret))
def start_user(world: World, user: int) -> list[str]:
    world.started.add(user)
    return [f"guest.vold.start_user({user})"]


@action(2, in_background)
def stop_user(world: World, user: int) -> list[str]:
    end_user(world, user)
    return [f"guest.vold.stop_user({user})"]


@action(2, lambda world: sorted(world.started - {world.current_user}))
def switch_user(world: World, user: int) -> list[str]:
    world.current_user = user
    world.remount_public()
    return [f"guest.vold.switch_user({user})", SETTLE]


@action(2, lambda world: sorted(world.started) if len(world.apps) < _MAX_APPS else [])
def start_app(world: World, user: int) -> list[str]:
    world.apps.append(app := App(world.serial, world.new_name("app"), user))
    rights = 'permissions=["MANAGE_EXTERNAL_STORAGE"]'
    return [f'{app.name} = guest.app("org.example.{app.name}", user={user}, {rights})']
