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

_EXACT_WITHIN_NS = 2**53  # float seconds keep their nanoseconds this far from the origin: a hundred days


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
            if isinstance(record, Solution):
                self._heard(record.gps_ns, arrival_ns)
            elif isinstance(record, EventMark) and record.event_input == self._event_input:
                self.pairing.on_mark(self._heard(record.gps_ns, arrival_ns), arrival_ns / 1e9)

    def _heard(self, gps_ns: int, arrival_ns: int) -> float:
        """Note when a GPS time arrived, and return it as seconds from the origin."""
        # The origin stays free until the first lock, as a unit's first times may be years off.
        if self._origin_ns is None or (abs(gps_ns - self._origin_ns) > _EXACT_WITHIN_NS and not self.pairing.locks):
            self._origin_ns = gps_ns
            self.pairing.forget_marks()
        gps_s = (gps_ns - self._origin_ns) / 1e9
        self.pairing.nav_envelope.add(gps_s, arrival_ns / 1e9)
        return gps_s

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
