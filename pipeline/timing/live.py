"""Line times in flight, from the pulses so far."""

from collections.abc import Iterable

import numpy as np
from msgspec import Struct

from swathd.pipeline.arrays import Array
from swathd.pipeline.config.model import Config
from swathd.pipeline.lines import LINE_TIME, Quality
from swathd.pipeline.navigation.records import Record
from swathd.pipeline.timing.clock import Clock
from swathd.pipeline.timing.sync import Synchroniser

_HISTORY_S = 30.0
_LOCKED_SIGMA_S = 1e-3
_MARK_OVERDUE_S = 0.7  # with a pulse and a status to wait for, a pulled cable still shows within 2 s
_PULSE_OVERDUE_S = 1.8
_SLOWEST_INTERVAL_S = 2.0


class SyncStatus(Struct, frozen=True):
    locked: bool
    sigma_s: float | None  # of a line exposed now; None while lines have no time
    method: str
    drift_ppm: float | None  # positive where the camera's clock runs fast
    paired: int
    missed: int  # pulses without an event mark
    false: int  # event marks without a pulse
    relocks: int
    camera_lag_s: float
    problem: str | None


class LiveTiming:
    def __init__(self, config: Config) -> None:
        self._settings = config.sync
        self._sync = Synchroniser(config)
        self._newest_s = self._pruned_s = 0.0  # on the newest clock
        self._clock: Clock | None = None

    def on_records(self, nav_name: str, records: Iterable[Record], arrival_ns: int) -> None:
        self._sync.on_records(nav_name, records, arrival_ns)

    def on_lines(self, view_index: int, stamps: Array, arrival_ns: int) -> tuple[Array, int]:
        """An array of LINE_TIME, and how many lines were lost before and among these."""
        times, first, lost = np.empty(len(stamps), LINE_TIME), 0, 0
        for run in self._sync.on_lines(view_index, stamps, arrival_ns):
            times[first : first + len(run.camera_s)] = self._sync.times(run.clock, run.camera_s)
            if run.gap_before:
                times["flags"][first] |= Quality.GAP_BEFORE.value
            first, lost = first + len(run.camera_s), lost + run.lost
            if run.clock is self._sync.unwrapper.clock:
                self._advance(run.clock, float(run.camera_s[-1]))
        return times, lost

    def _advance(self, clock: Clock, camera_s: float) -> None:
        if clock is not self._clock:
            self._clock, self._newest_s, self._pruned_s = clock, 0.0, 0.0
        self._newest_s = max(self._newest_s, camera_s)
        if camera_s > self._pruned_s + _HISTORY_S:
            clock.forget_before(camera_s - _HISTORY_S)
            self._pruned_s = camera_s

    def status(self, now_ns: int) -> SyncStatus:
        clock, pairing = self._clock, self._sync.pairing
        locked, sigma_s, drift_ppm, problem = False, None, None, None
        if clock:
            now_s = max(now_ns / 1e9 - clock.envelope.host_minus_device_s, self._newest_s)
            if clock.segments:
                _, sigmas_s, holdover = clock.times(np.array([now_s]))
                sigma_s = float(sigmas_s[0])
                drift_ppm = (1 / (1 + clock.segments[-1].fit(now_s).slope) - 1) * 1e6
                locked = not holdover[0] and not clock.suspected_step_s and sigma_s < _LOCKED_SIGMA_S
            problem = self._problem(clock, now_s)
        return SyncStatus(
            locked=locked,
            sigma_s=sigma_s,
            method=self._settings.method,
            drift_ppm=drift_ppm,
            paired=pairing.paired,
            missed=pairing.missed,
            false=pairing.false,
            relocks=max(pairing.locks - 1, 0),
            camera_lag_s=pairing.camera_lag_s,
            problem=problem,
        )

    def _problem(self, clock: Clock, now_s: float) -> str | None:
        """A silent camera is its driver's to report, so pulses are overdue only while lines come."""
        pairing = self._sync.pairing
        pulses_s, waiting_s = pairing.recent_pulses, pairing.waiting_pulses
        due_s = pulses_s[-1] + 1.25 * (pairing.interval_s or _SLOWEST_INTERVAL_S) if pulses_s else 0.0
        if self._newest_s > max(due_s, max(pulses_s, default=0.0) + _PULSE_OVERDUE_S):
            return "the camera flags no sync pulses; switch on its pulse output"
        if waiting_s and now_s > waiting_s[0] + _MARK_OVERDUE_S + max(-self._settings.camera_lag_s, 0):
            since_s = (
                max(waiting_s[0], now_s - _SLOWEST_INTERVAL_S) + clock.envelope.host_minus_device_s - _MARK_OVERDUE_S
            )
            if not any(arrival_s > since_s for _, arrival_s in pairing.waiting_marks):
                return (
                    f"no event marks from {self._sync.nav_name or 'a navigation unit'}; check the sync cable to event "
                    f"input {self._settings.event_input}, and that the unit sends its events"
                )
            if len(waiting_s) > 3:
                return "event marks do not match the camera's pulses; check camera.tick_hz and sync.camera_lag_s"
        if clock.suspected_step_s:
            return f"the last sync pulse was off by {clock.suspected_step_s * 1e3:.3f} ms; a clock may have stepped"
        if clock.segments and clock.segments[-1].ambiguity_s:
            return "sync pulses may be paired with their neighbours' marks; send fewer, or set sync.camera_lag_s"
        if not clock.segments and pairing.locks:
            return "the camera's clock restarted or stepped; lines have no time until the next pulses"
        return None
