"""Locking and unlocking users."""

from ..steps import action
from ..world import World
from .users import end_user, in_background


@action(3, in_background)
def lock_user(world: World, user: int) -> list[str]:
    first = [] if user in world.with_secret else [f'guest.vold.set_secret({user}, "pin{user}")']
    world.with_secret.add(user)
    end_user(world, user)
    locked = f"assert {user} not in guest.vold.unlocked_users"
    return [*first, f"guest.vold.lock_user({user})", locked]


@action(2, lambda world: sorted(world.with_secret - world.started))
def unlock_user(world: World, user: int) -> list[str]:
    world.started.add(user)
    return [f'guest.vold.unlock_user({user}, "pin{user}")']
