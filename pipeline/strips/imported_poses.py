"""A pose for each line of an imported cube, from other systems' files."""

from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from swathd.pipeline.arrays import Array
from swathd.pipeline.errors import InputError
from swathd.pipeline.lines import POSE, Quality
from swathd.pipeline.navigation.pose_files import read_line_times, read_pose_table
from swathd.pipeline.navigation.sbet import Sbet
from swathd.pipeline.timing.gpstime import WEEK_NS, to_week

_GAP_STEPS = 1.5  # halfway between no lost line and one
_NEIGHBOUR_STEPS = 8  # on each side; the usual step is a local one, as a camera's rate may change
_CHUNK_LINES = 16_384


def poses_from_table(path: Path, lines: int) -> Array:
    poses = _one_per_line(read_pose_table(path), path, lines)
    if (poses["flags"] & Quality.NO_POSE.value).all():
        raise InputError(f"{path} gives no line a whole pose")
    return poses


def poses_from_trajectory(times_path: Path, sbet_path: Path, lines: int) -> Array:
    times = _one_per_line(read_line_times(times_path), times_path, lines)
    gps_ns = times["gps_ns"][times["flags"] & Quality.NO_TIME.value == 0]
    sbet, poses = Sbet(sbet_path, int(gps_ns[0])), np.empty(lines, POSE)
    for first in range(0, lines, _CHUNK_LINES):
        poses[first : first + _CHUNK_LINES] = sbet.poses(times[first : first + _CHUNK_LINES])
    if (poses["flags"] & Quality.NO_POSE.value).all():
        raise InputError(
            f"no line has a pose: {times_path} runs {_span(gps_ns[0], gps_ns[-1])}, and {sbet_path} runs "
            f"{_span(sbet.first_ns, sbet.last_ns)}. Are they of the same flight, and both in GPS time?"
        )
    return poses


def _span(first_ns: int, last_ns: int) -> str:
    return f"from second {to_week(int(first_ns))[1]:.1f} to {to_week(int(last_ns))[1]:.1f} of the week"


def _one_per_line(table: Array, path: Path, lines: int) -> Array:
    """`table`, checked against the cube, with its gaps flagged."""
    if len(table) != lines:
        raise InputError(
            f"{path} describes {len(table)} lines, numbered 0 to {len(table) - 1}, but the cube has {lines} lines"
            + ("; line numbers must start at 0" if len(table) == lines + 1 else "")
        )
    timed = np.flatnonzero(table["flags"] & Quality.NO_TIME.value == 0)
    if len(timed) < 2:
        return table
    steps_ns = np.diff(table["gps_ns"][timed])
    if (steps_ns < 0).any():
        step = int((steps_ns < 0).argmax())
        advice = "; gps_week must go up where gps_seconds starts again" if steps_ns[step] < -WEEK_NS // 2 else ""
        raise InputError(f"{path}: the time goes back by {-steps_ns[step] / 1e9:g} s at line {timed[step + 1]}{advice}")
    table["flags"][timed[1:][_are_gaps(steps_ns / np.diff(timed))]] |= Quality.GAP_BEFORE.value
    return table


def _are_gaps(steps_ns: Array) -> Array:
    windows = sliding_window_view(np.pad(steps_ns, _NEIGHBOUR_STEPS, "reflect"), 2 * _NEIGHBOUR_STEPS + 1)
    chunks = (windows[first : first + _CHUNK_LINES] for first in range(0, len(windows), _CHUNK_LINES))
    gaps: Array = steps_ns > _GAP_STEPS * np.concatenate([np.median(chunk, axis=1) for chunk in chunks])
    return gaps
