"""The private state that a guest and the objects it hands out all share."""

import itertools

from .._machine.computer import Computer
from .._media.witness import Witness
from .adapter import Adapter
from .build import Build
from .device import Device


class Lab(Computer):
    """A restored computer, with its mounter and the media that have been plugged into it."""

    def __init__(self, build: Build) -> None:
        super().__init__()
        self.build = build
        self.mounter = build.config.mounter.connect(self)
        self.devices: list[Device] = []
        self.adapters: list[Adapter] = []  # a hub comes before what is plugged into it
        self.pulled_with: dict[Adapter, list[Adapter | Device]] = {}
        self.writer_numbers = itertools.count(1)
        self.restore(build.cache, build.ready())
        self.witness = Witness(build.cache, build.bare_on_stock_kernel, self.folder)
        self._resources.callback(self.witness.close)
        if kernel := self.machine.hardware.image.user_kernel:
            for line in kernel.missing_extras():
                self.timeline.step(line)
