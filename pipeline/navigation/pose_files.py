"""CSV files with a time or a pose for each line."""

from collections.abc import Iterator
from math import isnan
from pathlib import Path

import numpy as np

from swathd.pipeline.arrays import Array
from swathd.pipeline.errors import InputError
from swathd.pipeline.lines import LINE_TIME, POSE, POSE_FIELDS, Quality
from swathd.pipeline.tables import MAX_ROWS, read_columns
from swathd.pipeline.timing.gpstime import WEEK_NS, format_week

_TIME_COLUMNS = ("gps_week", "gps_seconds")
POSE_HEADER = ",".join(("line", *_TIME_COLUMNS, *POSE_FIELDS, "sigma_s", "flags"))
_DECIMALS = (10, 10, 4, 7, 7, 7)
RANGES = {
    "line": (0, MAX_ROWS - 1),
    "gps_week": (0, 9999),
    "gps_seconds": (0, 2 * WEEK_NS // 10**9),  # some programs count on past the week's end
    "lat_deg": (-90, 90),
    "lon_deg": (-180, 360),
    "height_m": (-1000, 1_000_000),
    "roll_deg": (-360, 360),
    "pitch_deg": (-180, 180),
    "heading_deg": (-720, 720),
    "sigma_s": (0, 1e9),
    "flags": (0, 2**32 - 1),
}


def read_line_times(path: Path) -> Array:
    """An array of LINE_TIME indexed by line. A line without a row or a time is flagged NO_TIME."""
    times = _table(path, read_columns(path, ("line", *_TIME_COLUMNS)), LINE_TIME)
    if (times["flags"] & Quality.NO_TIME.value).all():
        raise InputError(f"{path} gives no line a time")
    return times


def read_pose_table(path: Path) -> Array:
    """An array of POSE indexed by line. The time columns are optional; whatever is absent is flagged."""
    columns = read_columns(path, ("line", *POSE_FIELDS), (*_TIME_COLUMNS, "sigma_s", "flags"))
    poses = _table(path, columns, POSE)
    for name in POSE_FIELDS:
        poses[name] = np.nan
        poses[name][columns["line"].astype(int)] = columns[name]
        poses["flags"][np.isnan(poses[name])] |= Quality.NO_POSE.value
    return poses


def pose_rows(poses: Array, first_line: int = 0) -> Iterator[str]:
    """The rows under POSE_HEADER, without line ends. What is unknown is an empty cell."""
    for line, (gps_ns, sigma_s, flags, *values) in enumerate(poses.tolist(), first_line):
        timed = not flags & Quality.NO_TIME.value
        time = format_week(gps_ns) if timed else ("", "")
        pose = ("" if isnan(value) else f"{value:.{places}f}" for value, places in zip(values, _DECIMALS, strict=True))
        sigma = f"{sigma_s:.2e}" if timed and not isnan(sigma_s) else ""
        yield ",".join((str(line), *time, *pose, sigma, str(flags)))


def _table(path: Path, columns: dict[str, Array], dtype: np.dtype[np.void]) -> Array:
    """An array with the fields of LINE_TIME filled in."""
    _check(path, columns)
    lines = columns["line"].astype(int)
    table = np.zeros(lines.max() + 1, dtype)
    table["sigma_s"], table["flags"] = np.nan, Quality.NO_TIME
    absent = np.full(len(lines), np.nan)
    week, seconds = (columns.get(name, absent) for name in _TIME_COLUMNS)
    timed = ~np.isnan(week + seconds)
    table["gps_ns"][lines[timed]] = week[timed].astype(int) * WEEK_NS + np.round(seconds[timed] * 1e9).astype(int)
    table["sigma_s"][lines] = columns.get("sigma_s", absent)
    stated = np.nan_to_num(columns.get("flags", absent)).astype(np.uint32)
    table["flags"][lines] = stated & ~np.uint32(Quality.NO_TIME | Quality.NO_POSE) | ~timed * Quality.NO_TIME.value
    return table


def _check(path: Path, columns: dict[str, Array]) -> None:
    lines = columns["line"]
    if not len(lines):
        raise InputError(f"{path} has no rows under its header")
    if np.isnan(lines).any():
        raise InputError(f"{path} has a row without a line number")
    for name, values in columns.items():
        (low, high), whole = RANGES[name], name in ("line", "gps_week", "flags")
        if (wrong := (values < low) | (values > high) | (whole & (values % 1 > 0))).any():
            row, kind = wrong.argmax(), "a whole number" if whole else "a number"
            raise InputError(
                f"{path}: {name} must be {kind} from {low} to {high}, but line {lines[row]:.12g} has {values[row]:.12g}"
            )
    if (counts := np.bincount(lines.astype(int))).max() > 1:
        raise InputError(f"{path} has more than one row for line {counts.argmax()}")
