"""The pure parts of surviving a removal: names, each disk's queue, and the rules for faults."""

import asyncio
import contextlib

from hypothesis import given
from hypothesis import strategies as st

from vold.names import Names
from vold.work import WorkQueue, uninterrupted
from voldlab._machine.drive import Faults

WISHES = ["usb0", "USB0", "usb0-2", "usb1", "emulated", "self"]


async def turn_the_loop():
    for _ in range(20):
        await asyncio.sleep(0)


@given(st.lists(st.sampled_from(WISHES) | st.integers(0, 9), max_size=30))
def test_live_names_never_collide_and_a_free_one_is_granted(steps):
    async def play():
        names, held = Names(), []
        for step in steps:
            if isinstance(step, int):
                if held:
                    await held.pop(step % len(held))[1].aclose()
                continue
            taken = {"emulated", "self", *(name.lower() for name, _ in held)}
            stack = contextlib.AsyncExitStack()
            name = await stack.enter_async_context(names.claim(step, lambda: False))
            assert name.lower() not in taken
            assert (name == step) == (step.lower() not in taken)
            held.append((name, stack))

    asyncio.run(play())


def test_a_name_is_waited_for_while_its_holder_is_leaving():
    async def play():
        names = Names()

        async def successor():
            async with names.claim("usb0", lambda: False) as name:
                return name

        async with names.claim("usb0", lambda: True):
            waiting = asyncio.create_task(successor())
            await turn_the_loop()
            assert not waiting.done()
        assert await waiting == "usb0"

    asyncio.run(play())


@given(st.lists(st.sampled_from(["mount", "unmount", "cancel", "tick"]), max_size=30))
def test_a_disks_jobs_never_overlap_and_an_unmount_always_ends(steps):
    async def play():
        queue, tasks, log = WorkQueue(), [], []

        async def job(number):
            log.append(("start", number))
            try:
                await asyncio.sleep(0)
            finally:
                await uninterrupted(turn_the_loop())  # its undo, which a removal must not cut
                log.append(("end", number))

        for number, step in enumerate(steps):
            if step == "cancel":
                queue.cancel()
            elif step == "tick":
                await asyncio.sleep(0)
            else:
                tasks.append((number, queue.submit(lambda n=number: job(n), step == "mount")))
        await asyncio.gather(*(task for _, task in tasks), return_exceptions=True)
        return tasks, log

    tasks, log = asyncio.run(play())
    started = [number for what, number in log if what == "start"]
    assert started == sorted(started)
    ended = [number for what, number in log if what == "end"]
    assert log == [(what, number) for number in started for what in ("start", "end")]
    for number, task in tasks:
        if steps[number] == "unmount" or "cancel" not in steps[number:]:
            assert number in ended and not task.cancelled()


@given(st.frozensets(st.integers(0, 1 << 30), max_size=20), st.sampled_from([512, 4096]))
def test_bad_sectors_become_rules_for_their_own_bytes_and_direction(sectors, sector_size):
    rules = list(Faults(bad_writes=sectors).error_rules(sector_size))
    assert {rule["sector"] * 512 for rule in rules} == {n * sector_size for n in sectors}
    assert all((rule["event"], rule["iotype"]) == ("write_aio", "write") for rule in rules)
