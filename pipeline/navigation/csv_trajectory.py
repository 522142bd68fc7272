"""A trajectory exported as text. It is read once, into a temporary file."""

import threading
import weakref
from functools import lru_cache
from pathlib import Path

import numpy as np

from swathd.pipeline.arrays import Array
from swathd.pipeline.errors import InputError
from swathd.pipeline.lines import POSE, POSE_FIELDS, TIME_FLAGS
from swathd.pipeline.navigation.csv_header import Header, read_header
from swathd.pipeline.navigation.pose_files import RANGES
from swathd.pipeline.navigation.series import MAX_STEP_NS, UNIT_SHIFT
from swathd.pipeline.navigation.solutions import SolutionStore
from swathd.pipeline.navigation.stored import StoredTrajectory
from swathd.pipeline.tables import read_body
from swathd.pipeline.timing.gpstime import ERA_WEEKS, WEEK_NS

_RANGES = RANGES | {"gps_seconds": (0, 4e9)}  # some programs count from 1980
_POSE_FLAGS = ((1 << UNIT_SHIFT) - 1) & ~TIME_FLAGS
_MAX_STALLED_SHARE = 0.05
_READING = threading.Lock()


class CsvTrajectory(StoredTrajectory):
    """`near_gps_ns` gives the week to a file that has none, and the era to a week of ten bits."""

    def __init__(self, path: Path, near_gps_ns: int) -> None:
        self.path, status = path, path.stat()
        with _READING:
            self._table = table = _cached_table(path.absolute(), status.st_size, status.st_mtime_ns)
        self.dated, self.utc = table.dated, table.header.utc
        period_ns = ERA_WEEKS * WEEK_NS if table.dated else WEEK_NS
        self._origin_ns = round((near_gps_ns - table.first_ns) / period_ns) * period_ns
        self.first_ns, self.last_ns = table.first_ns + self._origin_ns, table.last_ns + self._origin_ns

    def read(self, first_ns: int, last_ns: int) -> Array:
        samples = self._table.store.around(first_ns - self._origin_ns, last_ns - self._origin_ns)
        samples["gps_ns"] += self._origin_ns
        return samples


class _Table:
    def __init__(self, path: Path) -> None:
        self._path, self.header, self.store = path, read_header(path), SolutionStore()
        weakref.finalize(self, self.store.close)
        self.first_ns = self.last_ns = self._posed = self._stalled = 0
        self.dated, self._started = False, False
        header = self.header
        places = {_label(header, column.place): column.place for each in header.columns.values() for column in each}
        for cells in read_body(path, header.rows, header.delimiter, header.titles, places):
            self._take({name: self._values(name, cells) for name in header.columns})
        if not self._started:
            raise InputError(f"{path} has no row with a time and a pose")
        if self._stalled > max(_MAX_STALLED_SHARE * self._posed, 1):
            raise InputError(
                f"{path}: in {self._stalled:,} of {self._posed:,} rows the aircraft moves and the time does not go "
                "on. Sort the rows by time, or export it with more decimals"
            )

    def _values(self, name: str, cells: dict[str, Array]) -> Array:
        first, *others = self.header.columns[name]
        values: Array = cells[_label(self.header, first.place)] * first.scale
        for other in others:
            if not np.allclose(cells[_label(self.header, other.place)] * other.scale, values, 0, 1e-6, equal_nan=True):
                raise InputError(f"{self._path}: {first.title!r} and {other.title!r} differ; keep only the right one")
        if name == "wander_deg":
            if np.nan_to_num(values).any():
                raise InputError(
                    f"{self._path} has a wander angle, so its heading may not be from north. If it is, name that "
                    "column true_heading; or give the SBET file itself"
                )
        elif (wrong := (values < _RANGES[name][0]) | (values > _RANGES[name][1])).any():
            low, high = _RANGES[name]
            raise InputError(
                f"{self._path}: {first.title} must be from {low} to {high:.12g}, not {values[wrong][0]:.12g}"
            )
        return values

    def _take(self, columns: dict[str, Array]) -> None:
        week = columns.get("gps_week", np.zeros(len(columns["gps_seconds"])))
        rows = ~np.isnan(week + columns["gps_seconds"])
        rows &= ~(np.isnan(columns["lat_deg"]) & np.isnan(columns["roll_deg"]))
        if not rows.any():
            return
        samples = np.zeros(rows.sum(), POSE)
        for name in POSE_FIELDS:
            samples[name] = columns[name][rows]
        if "flags" in columns:
            samples["flags"] = np.nan_to_num(columns["flags"][rows]).astype(np.uint32) & _POSE_FLAGS
        samples["gps_ns"] = self._times(week[rows], columns["gps_seconds"][rows])
        whole = samples[~np.isnan(samples["lat_deg"] + samples["roll_deg"])]
        moved = (np.diff(whole["lat_deg"]) != 0) | (np.diff(whole["lon_deg"]) != 0)
        self._posed += len(whole)
        self._stalled += int((moved & (np.diff(whole["gps_ns"]) <= 0)).sum())
        self.store.extend(samples)

    def _times(self, week: Array, seconds: Array) -> Array:
        """At the week's end the seconds may start again or count on, with or without a new week."""
        gps_ns: Array = np.round(seconds * 1e9).astype(np.int64)
        gps_ns += np.where(gps_ns < 2 * WEEK_NS, week.astype(np.int64) * WEEK_NS, 0)
        if not self._started:
            self.first_ns = self.last_ns = int(gps_ns[0])
            self.dated, self._started = self.first_ns >= 2 * WEEK_NS, True
        gps_ns += (gps_ns < self.first_ns - WEEK_NS // 2) * WEEK_NS
        steps_ns = np.diff(gps_ns, prepend=self.last_ns)
        if steps_ns.min() < -MAX_STEP_NS:
            raise InputError(
                f"{self._path}: the time goes back by {-steps_ns.min() / 1e9:g} s at second "
                f"{seconds[steps_ns.argmin()]:.3f}; it must be seconds of the GPS week, in order"
            )
        self.last_ns = int(gps_ns[-1])
        return gps_ns


def _label(header: Header, place: int) -> str:
    return f"{header.titles[place]} (column {place + 1})"


@lru_cache(4)
def _cached_table(path: Path, _size: int, _modified_ns: int) -> _Table:
    """Each strip of a flight opens the same file."""
    return _Table(path)
