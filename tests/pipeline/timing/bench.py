"""A camera and a navigation unit on paper: what they send and when it arrives, beside the true times."""

from contextlib import closing
from dataclasses import dataclass, field

import numpy as np

from swathd.pipeline.config.devices import Camera, Nav, Sync
from swathd.pipeline.config.model import Config
from swathd.pipeline.config.sensor import View
from swathd.pipeline.lines import STAMP, Quality
from swathd.pipeline.navigation.records import EventMark, Solution
from swathd.pipeline.timing.live import LiveTiming
from swathd.pipeline.timing.refit import Refit

START_NS = (2317 * 604_800 - 5) * 10**9  # every flight crosses the week's end
HOST_S = 1000.0


def configuration(views=1, camera_lag_s=0.0, **camera):
    return Config(
        views=tuple(View(f"v{n}", 64, ("grey",), focal_length_mm=30.0, pixel_pitch_um=9.0) for n in range(views)),
        camera=Camera("tcp://127.0.0.1:1", **camera),
        nav=(Nav("pos", "applanix", "udp://127.0.0.1:1"),),
        sync=Sync(camera_lag_s=camera_lag_s),
    )


@dataclass
class Times:
    true_s: np.ndarray
    times: np.ndarray
    lost: int

    def flagged(self, flag):
        return self.times["flags"] & flag.value != 0

    @property
    def error_s(self):
        error_s = np.abs((self.times["gps_ns"] - START_NS) / 1e9 - self.true_s)
        return np.where(self.flagged(Quality.NO_TIME), np.nan, error_s)

    def worst_s(self, first_s=-1.0, last_s=np.inf):
        """NaN if a line in the span has no time."""
        return self.error_s[(self.true_s >= first_s) & (self.true_s <= last_s)].max()

    @property
    def worst_sigmas(self):
        return np.nanmax(self.error_s / self.times["sigma_s"])

    @property
    def gaps_s(self):
        return self.true_s[self.flagged(Quality.GAP_BEFORE)].round(4).tolist()


@dataclass
class Bench:
    seconds: float = 12.0
    views: int = 2
    line_hz: int = 200
    block_lines: int = 16
    pulse_hz: float = 2.0
    pulse_views: tuple = (0, 1)
    tick_hz: float = 1e7
    tick_bits: int = 64
    counter_bits: int = 16
    drift_ppm: float = 37.0
    drift_ppm_per_s: float = 0.0
    line_jitter_s: float = 0.0
    mark_noise_s: float = 1e-6
    camera_delay_s: float = 0.017
    nav_delay_s: float = 0.025
    camera_lag_s: float = 0.0
    lost: dict = field(default_factory=dict)  # view: the span of seconds whose lines never arrive
    no_marks: tuple = (0, 0)
    false_marks_s: tuple = ()
    step: tuple = (np.inf, 0.0)  # when, and by how many seconds
    restart: tuple = (np.inf, np.inf)  # the span for which the camera is off
    stall: tuple = (0, 0)  # the span in which the host reads nothing
    garbled_line: int = -1  # of view 0
    seed: int = 1

    def _arrival_ns(self, due_s, rng):
        due_s = due_s + rng.exponential(0.002, len(due_s))
        due_s[(due_s > self.stall[0]) & (due_s < self.stall[1])] = self.stall[1]
        return ((np.maximum.accumulate(due_s) + HOST_S) * 1e9).astype(int).tolist()

    def _stamps(self, true_s):
        lines, again = np.arange(len(true_s)), true_s >= self.restart[1]
        camera_s = true_s * (1 + 1e-6 * (self.drift_ppm + self.drift_ppm_per_s * true_s / 2)) + 1234.5
        camera_s += (true_s >= self.step[0]) * self.step[1]
        stamps = np.zeros(len(lines), STAMP)
        ticks = np.round(np.where(again, camera_s - camera_s[again.argmax()], camera_s) * self.tick_hz)
        stamps["ticks"] = ticks.astype("u8") & np.uint64(2**self.tick_bits - 1)
        stamps["counter"] = np.where(again, lines - again.argmax(), lines + 64_300) % 2**self.counter_bits
        if self.pulse_hz:
            stamps["flags"] = lines % round(self.line_hz / self.pulse_hz) == 0
        return stamps

    def _messages(self, rng):
        true_s = np.arange(round(self.seconds * self.line_hz)) / self.line_hz
        true_s += rng.uniform(0, self.line_jitter_s, len(true_s))
        stamps, on = self._stamps(true_s), ~within(true_s, self.restart)
        for view in range(self.views):
            sent = np.flatnonzero(on & ~within(true_s, self.lost.get(view, (0, 0))))
            blocks = np.split(sent, np.flatnonzero(np.diff(sent // self.block_lines)) + 1)
            arrivals = self._arrival_ns(true_s[[block[-1] for block in blocks]] + self.camera_delay_s, rng)
            for block, arrival_ns in zip(blocks, arrivals, strict=True):
                part = stamps[block]
                part["flags"] *= view in self.pulse_views
                part["ticks"][(block == self.garbled_line) & (view == 0)] = 77
                yield arrival_ns, view, part, true_s[block]
        marks_s = true_s[on & (stamps["flags"] == 1) & ~within(true_s, self.no_marks)]
        marks_s = np.append(marks_s + rng.normal(0, self.mark_noise_s, len(marks_s)), self.false_marks_s)
        records = [(t, EventMark(START_NS + round(t * 1e9), 1, 0)) for t in marks_s]
        records += [(t, Solution(START_NS + round(t * 1e9))) for t in np.arange(-1, self.seconds, 0.05)]
        records.sort(key=lambda timed: timed[0])
        arrivals = self._arrival_ns(np.array([t for t, _ in records]) + self.nav_delay_s, rng)
        for (_, record), arrival_ns in zip(records, arrivals, strict=True):
            yield arrival_ns, None, record, None

    def fly(self):
        """Sets `live` and `refit`, each a Times per view, and `statuses`, a list of (seconds, status)."""
        widths = {"tick_hz": self.tick_hz, "tick_bits": self.tick_bits, "counter_bits": self.counter_bits}
        config = configuration(self.views, self.camera_lag_s, **widths)
        live, seen, self.statuses = LiveTiming(config), [[] for _ in range(self.views)], []
        messages = sorted(self._messages(np.random.default_rng(self.seed)), key=lambda message: message[0])
        with closing(Refit(config)) as refit:
            for arrival_ns, view, payload, true_s in messages:
                if view is None:
                    live.on_records("pos", [payload], arrival_ns)
                    refit.on_records("pos", [payload], arrival_ns)
                    continue
                seen[view].append((true_s, *live.on_lines(view, payload, arrival_ns)))
                refit.on_lines(view, payload, arrival_ns)
                if view == 0:
                    self.statuses.append((arrival_ns / 1e9 - HOST_S, live.status(arrival_ns)))
            self.live, self.refit = [], []
            for view, blocks in enumerate(seen):
                true_s, times, lost = zip(*blocks, strict=True)
                true_s = np.concatenate(true_s)
                self.live.append(Times(true_s, np.concatenate(times), sum(lost)))
                self.refit.append(Times(true_s, refit.times(view, 0, len(true_s)), refit.lost[view]))
        return self

    def status_at(self, seconds):
        return [status for t, status in self.statuses if t <= seconds][-1]

    @property
    def worst_sigmas(self):
        return max(times.worst_sigmas for times in self.live + self.refit)


def within(true_s, span):
    return (true_s >= span[0]) & (true_s < span[1])
