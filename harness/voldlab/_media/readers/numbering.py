"""Numbering partitions in order, with an MBR's extended partition around the logical ones."""

from .board_layout import BoardPartition
from .source_text import Place


class Numbering:
    def __init__(self) -> None:
        self.partitions: list[BoardPartition] = []
        self.extended: BoardPartition | None = None
        self.primaries = 0
        """How many so far, counting the extended one. In a GPT, all are primary."""
        self._logicals = 0

    def open_extended(self, place: Place, start: int, code: str = "0x0f") -> None:
        self.extended = BoardPartition(place, "the extended partition", start, type=code)
        self.add(self.extended, logical=False)

    def add(self, partition: BoardPartition, logical: bool) -> None:
        if logical and self.extended:
            self._logicals += 1
            partition.number = 4 + self._logicals
            self.extended.size = partition.end - self.extended.start
        else:
            self.primaries += 1
            partition.number = self.primaries
        self.partitions.append(partition)
