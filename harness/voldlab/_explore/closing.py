"""The steps that end each sequence, so that no disk and no holder is left unjudged."""

from collections.abc import Collection, Hashable, Sequence

from .generate import SEQUENCE_LENGTH
from .steps import Action, Ref, Step, take
from .target import Target
from .world import World


def closing_steps(steps: Sequence[Step], target: Target, actions: Collection[Action]) -> list[Step]:
    world, by_name = World(target), {action.name: action for action in actions}
    for step in steps:
        take(world, step)
    closing: list[Step] = []

    def add(name: str, arguments: tuple[Hashable, ...]) -> None:
        step = Step(name, arguments, SEQUENCE_LENGTH + len(closing))
        if name in by_name and take(world, step):
            closing.append(step)

    def exhaust(name: str) -> None:
        while name in by_name and (choices := by_name[name].choices(world)):
            add(name, next(iter(choices)))

    exhaust("let_go")  # a holder excuses a leftover
    exhaust("eject")  # what a mounter did to a disk may reach it only now
    exhaust("yank")
    for disk in world.disks:
        if disk.is_trusted and any(volume.written for volume in disk.volumes):
            add("replug", (Ref(disk.key),))  # to read back what the eject should have saved
            exhaust("eject")
            exhaust("yank")
    return closing
