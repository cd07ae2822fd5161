"""The steps that end each sequence, so that no disk and no holder is left unjudged."""

from collections.abc import Collection, Sequence

from .generate import SEQUENCE_LENGTH
from .steps import Action, Step, take
from .target import Target
from .world import World

# A holder excuses a leftover. And what a mounter did to a disk may reach it only at an eject.
_IN_ORDER = ("let_go", "eject", "yank")


def closing_steps(steps: Sequence[Step], target: Target, actions: Collection[Action]) -> list[Step]:
    world, by_name = World(target), {action.name: action for action in actions}
    for step in steps:
        take(world, step)
    closing: list[Step] = []
    for action in (by_name[name] for name in _IN_ORDER if name in by_name):
        while choices := action.choices(world):
            closing.append(Step(action.name, next(iter(choices)), SEQUENCE_LENGTH + len(closing)))
            take(world, closing[-1])
    return closing
