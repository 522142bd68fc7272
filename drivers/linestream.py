"""The driver of a camera that speaks the line stream."""

from math import inf

import numpy as np

from swathd.drivers import clock
from swathd.drivers.camera import CameraSetup
from swathd.drivers.lineblocks import BlockReader
from swathd.drivers.link import SILENCE_S, Driver
from swathd.pipeline.lines import STAMP, LineBlock


class LineStream(Driver):
    def __init__(self, setup: CameraSetup) -> None:
        super().__init__(setup.source)
        self._on_block, self._on_lead = setup.on_block, setup.on_lead
        self._reader = BlockReader(setup.views)
        self._fault_s = -inf

    def _space(self) -> memoryview:
        return self._reader.space()

    def _filled(self, count: int) -> None:
        self._deliver(self._reader.filled(count, clock.now_ns()))

    def _paused(self, for_good: bool) -> None:
        self._deliver(self._reader.pause(for_good))

    def _on_stamps(self, view: int, stamps: bytes) -> None:
        self.health.last_frame_ns = clock.now_ns()
        self._on_lead(view, np.frombuffer(stamps, STAMP), clock.now_ns())

    def _deliver(self, blocks: list[LineBlock]) -> None:
        if self._reader.damaged > self.health.damaged or not self._reader.in_step:
            self.health.damaged = self._reader.damaged
            self._fault_s = clock.now_s()
        for block in blocks:
            self.health.frames += 1
            self.health.last_frame_ns = block.arrival_ns
            self._on_block(block)

    def _data_problem(self) -> str | None:
        return self._reader.last_fault if clock.now_s() - self._fault_s < SILENCE_S else None
