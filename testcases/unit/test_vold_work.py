import asyncio

import pytest
from hypothesis import given
from hypothesis import strategies as st

from vold.names import Names, first_usable
from vold.work import WorkQueue, uninterrupted


@given(st.lists(st.tuples(st.sampled_from(["a", "A", "a-2", "self"]), st.booleans()), max_size=12))
def test_live_names_never_collide(requests):
    async def scenario():
        names, held = Names(), {}
        for wanted, release_oldest in requests:
            claim = names.claim(wanted, lambda: False)
            name = (await claim.__aenter__()).lower()
            assert name.startswith(wanted.lower()) and name not in (*held, "self")
            assert name == wanted.lower() or wanted.lower() in (*held, "self")
            held[name] = claim
            if release_oldest:
                await held.pop(next(iter(held))).__aexit__(None, None, None)

    asyncio.run(scenario())


def test_unsafe_names_are_passed_over():
    assert first_usable("", "../x", ".", "a b", "public:8,1") == "public:8,1"


@given(st.lists(st.booleans(), max_size=6))
def test_closing_a_queue_cancels_only_what_may_be_cancelled(cancellable):
    async def scenario():
        queue, gate, finished = WorkQueue(), asyncio.Event(), []

        def job(number):
            async def work():
                await gate.wait()
                finished.append(number)

            return work

        tasks = [queue.submit(job(number), flag) for number, flag in enumerate(cancellable)]
        await asyncio.sleep(0)  # lets the first job begin
        queue.close()
        gate.set()
        await asyncio.gather(*tasks, return_exceptions=True)
        return finished

    assert asyncio.run(scenario()) == [n for n, flag in enumerate(cancellable) if not flag]


def test_uninterrupted_work_ends_before_the_cancellation_shows():
    async def scenario():
        gate = asyncio.Event()
        work = asyncio.create_task(gate.wait())
        waiter = asyncio.create_task(uninterrupted(work))
        await asyncio.sleep(0)
        waiter.cancel()
        await asyncio.sleep(0)
        assert not waiter.done()
        gate.set()
        with pytest.raises(asyncio.CancelledError):
            await waiter
        assert work.result()

    asyncio.run(scenario())
