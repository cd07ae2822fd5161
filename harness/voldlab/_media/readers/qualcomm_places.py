"""Where ptool puts each partition. Positions are in bytes.

An eMMC is write-protected in large groups, so read-only and writable partitions share none.
"""

from collections.abc import Sequence
from typing import NamedTuple

from ..sizes import round_up
from ..table_format import gpt_reserved


class Wish(NamedTuple):
    size: int
    read_only: bool
    alignment: int


class Placer:
    """One serves all LUNs, since ptool carries the last protected region from each to the next."""

    def __init__(self, sector: int, group: int, protects_table: bool) -> None:
        self._sector, self._group = sector, group
        self._protected_end = max(group * protects_table, sector)
        self._protects_table = protects_table

    def gpt(self, wishes: Sequence[Wish], last_grows: bool) -> list[int]:
        starts, cursor = [], self._sector + gpt_reserved(self._sector)
        if self._protects_table:
            self._protect(cursor, 0)
        for number, wish in enumerate(wishes, 1):
            gap = self._gap(cursor, wish.alignment)
            cursor += gap
            if wish.read_only != (cursor < self._protected_end):
                # With no groups, ptool adds the alignment's gap a second time.
                cursor += self._gap(cursor, self._group) if self._group else gap
            starts.append(cursor)
            if wish.read_only:
                self._protect(cursor, 0 if last_grows and number == len(wishes) else wish.size)
            cursor += wish.size
        return starts

    def mbr(self, wishes: Sequence[Wish]) -> list[int]:
        """Primary partitions lie end to end, all protected. The logical ones' records follow."""
        starts, cursor = [], self._sector
        logical = wishes[3:] if len(wishes) > 4 else []
        for wish in wishes[: len(wishes) - len(logical)]:
            starts.append(cursor)
            cursor += wish.size
        cursor += len(logical) * self._sector
        self._protect(self._sector, cursor - self._sector)
        for number, wish in enumerate(logical, 1):
            read_only = wish.read_only and number < len(logical)
            if wish.alignment and not read_only:
                cursor += self._gap(cursor, wish.alignment)
            elif read_only != (cursor < self._protected_end):
                cursor += self._gap(cursor, self._group)
            starts.append(cursor)
            if read_only:
                self._protect(cursor, wish.size)
            cursor += wish.size
        return starts

    def _gap(self, position: int, boundary: int) -> int:
        return -position % (boundary // self._sector * self._sector or self._sector)

    def _protect(self, start: int, size: int) -> None:
        if not self._group:
            return
        if start > self._protected_end:
            self._protected_end = start + self._group
        self._protected_end += round_up(max(start + size - self._protected_end, 0), self._group)
