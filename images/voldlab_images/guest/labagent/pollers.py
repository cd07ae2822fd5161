"""Waiting for a mounter to rest, though some of its processes may wake for ever.

A script that sleeps between two tries has work left. One that polls looks just the same, so a
process counts as a poller once it has paused often and long enough.
"""

import contextlib
import time
from collections.abc import Collection

from . import activity
from .activity import Busy, Thread

_PAUSES, _SECONDS = 3, 3.0
_SAMPLE_SECONDS = 0.3  # how often to look for pauses in a mounter that is never idle


class Pollers:
    def __init__(self) -> None:
        self.daemons: Collection[int] = ()  # empty while the mounter starts
        self.pids: set[int] = set()
        # By process: when it was first seen to pause, and its pauses since.
        self._pauses: dict[int, tuple[float, set[Thread]]] = {}

    def youngest_age(self) -> float | None:
        """The seconds for which the newest helper has polled. It may yet be one that retries."""
        began = [since for pid, (since, _) in self._pauses.items() if pid in self.pids]
        return time.monotonic() - max(began) if began else None

    def note_started(self, daemons: Collection[int]) -> None:
        self.daemons = daemons
        self._pauses.clear()

    def await_rest(self, deadline: float, waits_out_pauses: bool) -> None:
        """Return once each poller is between two turns, and the rest are asleep."""
        self._await_others(deadline, waits_out_pauses)
        if self.pids:
            self._await_turns(deadline, is_whole=waits_out_pauses)
            self._await_others(deadline, waits_out_pauses)
        # Those of a daemon that retries now and then must not add up.
        self._pauses = {pid: seen for pid, seen in self._pauses.items() if pid in self.pids}

    def _await_others(self, deadline: float, waits_out_pauses: bool) -> None:
        while True:
            try:
                until = min(deadline, time.monotonic() + _SAMPLE_SECONDS)
                threads = activity.await_idle(until, self.pids)
            except Busy:
                if time.monotonic() > deadline:
                    raise
                with contextlib.suppress(Busy):
                    self._learn(activity.pausing(list(activity.scan())))
                continue
            if not (waits_out_pauses and (sleepers := activity.pausing(threads))):
                return
            if not self._learn(sleepers):
                activity.await_waking(sleepers[0], deadline)

    def _learn(self, sleepers: list[Thread]) -> bool:
        """Whether these pauses show a new poller."""
        now, before = time.monotonic(), len(self.pids)
        for sleeper in sleepers:
            *_, top = chain = activity.waiting_chain(sleeper)
            if top in self.pids:
                continue
            if top in self.daemons and len(chain) > 1:
                continue  # the daemon hears of no disk until this handler ends
            since, pauses = self._pauses.setdefault(top, (now, set()))
            pauses.add(sleeper)
            if len(pauses) >= _PAUSES and now - since > _SECONDS:
                self.pids.add(top)
        return len(self.pids) > before

    def _await_turns(self, deadline: float, is_whole: bool) -> None:
        """After a whole turn, from one pause to another, a poller has looked at the disks again."""
        owing, first, last = set(self.pids), dict[int, set[Thread]](), dict[int, list[Thread]]()
        while owing:
            if time.monotonic() > deadline:
                raise Busy(f"the poller with pid {min(owing)} did not finish its turn")
            with contextlib.suppress(Busy):
                threads = list(activity.scan())
                for pid in list(owing):
                    family = activity.families(threads, [pid])
                    if any(thread.is_working for thread in family):
                        continue
                    if pauses := set(activity.pausing(family)):
                        if not is_whole or pauses.isdisjoint(first.setdefault(pid, pauses)):
                            owing.remove(pid)
                    elif family == last.get(pid):  # it has ended, or polls no more
                        owing.remove(pid)
                        self.pids.discard(pid)
                    last[pid] = family
            if owing:
                time.sleep(activity.RECHECK_SECONDS)
