"""What timing in flight and after landing share: stamps and navigation records in, clock models out."""

from collections.abc import Iterable

import numpy as np

from swathd.pipeline.arrays import Array
from swathd.pipeline.config.model import Config
from swathd.pipeline.errors import ConfigError
from swathd.pipeline.lines import LINE_TIME, Quality
from swathd.pipeline.navigation.records import EventMark, Record, Solution
from swathd.pipeline.timing.clock import Clock
from swathd.pipeline.timing.marks import MarkPairing
from swathd.pipeline.timing.unwrap import Run, Unwrapper


class Synchroniser:
    """Must be fed in the order of arrival."""

    def __init__(self, config: Config) -> None:
        if config.camera is None:
            raise ConfigError("timing lines needs a [camera] table")
        self.nav_name = config.sync.nav or (config.nav[0].name if config.nav else None)
        self.unwrapper = Unwrapper(config.camera)
        self.pairing = MarkPairing(1 / config.camera.tick_hz, config.sync.camera_lag_s)
        self._event_input = config.sync.event_input
        self._origin_ns: int | None = None

    def on_records(self, nav_name: str, records: Iterable[Record], arrival_ns: int) -> None:
        if nav_name != self.nav_name:
            return
        for record in records:
            is_mark = isinstance(record, EventMark) and record.event_input == self._event_input
            if is_mark or isinstance(record, Solution):
                # The origin stays free until the first lock, as a unit's first times may be years off.
                if self._origin_ns is None or (self._far(record.gps_ns) and not self.pairing.locks):
                    self._origin_ns = record.gps_ns
                    self.pairing.forget_marks()
                gps_s = (record.gps_ns - self._origin_ns) / 1e9
                self.pairing.nav_envelope.add(gps_s, arrival_ns / 1e9)
                if is_mark:
                    self.pairing.on_mark(gps_s, arrival_ns / 1e9)

    def _far(self, gps_ns: int) -> bool:
        """Float seconds lose nanoseconds a hundred days from their origin."""
        return abs(gps_ns - (self._origin_ns or 0)) > 100 * 86_400 * 10**9

    def on_lines(self, view_index: int, stamps: Array, arrival_ns: int) -> list[Run]:
        runs = self.unwrapper.runs(view_index, stamps, arrival_ns / 1e9)
        for run in runs:
            if run.clock is self.unwrapper.clock:
                self.pairing.on_pulses(run.clock, run.pulses_s)
        return runs

    def times(self, clock: Clock, camera_s: Array) -> Array:
        """An array of LINE_TIME for rising times on one clock."""
        times = np.zeros(len(camera_s), LINE_TIME)
        if self._origin_ns is None or not clock.segments:
            times["sigma_s"], times["flags"] = np.nan, Quality.NO_TIME
            return times
        gps_s, times["sigma_s"], holdover = clock.times(camera_s)
        times["gps_ns"] = np.round(gps_s * 1e9).astype(np.int64) + self._origin_ns
        times["flags"] = holdover * Quality.HOLDOVER.value
        return times
