"""The driver of a camera that speaks the line stream."""

import time
from collections.abc import Callable
from math import inf

from swathd.drivers.lineblocks import BlockReader
from swathd.drivers.link import SILENCE_S, Driver
from swathd.pipeline.config.model import Config
from swathd.pipeline.lines import LineBlock


class LineStream(Driver):
    """Calls `on_block` with each whole block, which owns its memory. `config` must have passed `check_devices`."""

    def __init__(self, config: Config, on_block: Callable[[LineBlock], None]) -> None:
        assert config.camera is not None
        super().__init__(config.camera.source)
        self._on_block = on_block
        self._reader = BlockReader(config.views)
        self._fault_s = -inf

    def _space(self) -> memoryview:
        return self._reader.space()

    def _filled(self, count: int) -> None:
        self._deliver(self._reader.filled(count, time.monotonic_ns()))

    def _paused(self, for_good: bool) -> None:
        self._deliver(self._reader.pause(for_good))

    def _deliver(self, blocks: list[LineBlock]) -> None:
        if self._reader.damaged > self.health.damaged or not self._reader.in_step:
            self.health.damaged = self._reader.damaged
            self._fault_s = time.monotonic()
        for block in blocks:
            self.health.frames += 1
            self.health.last_frame_ns = block.arrival_ns
            self._on_block(block)

    def _data_problem(self) -> str | None:
        return self._reader.last_fault if time.monotonic() - self._fault_s < SILENCE_S else None
