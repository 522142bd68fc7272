"""Whether a replay's strip says the same as the flight's. Equal means equal in every bit."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from swathd.pipeline.arrays import Array
from swathd.pipeline.lines import POSE_FIELDS, Quality
from swathd.pipeline.strips.strip import Strip
from swathd.sim.replay.tape import blocks

CHUNK_BYTES = 16_000_000
CHUNK_LINES = 4096


@dataclass
class ViewComparison:
    lines: int = 0  # that were played
    unplayable: int = 0
    timed: int = 0
    posed: int = 0
    differences: dict[str, int] = field(default_factory=dict)  # the first line that differs, by what differs


def compare(flown: Strip, replayed: Strip, on_progress: Callable[[float], None]) -> dict[str, ViewComparison]:
    results: dict[str, ViewComparison] = {}
    total, done = sum(cube.lines for cube in flown.cubes.values()), 0
    for name, cube in flown.cubes.items():
        result = results[name] = ViewComparison()
        copy = replayed.cubes.get(name)
        for first, count in _runs(flown, name):
            at, result.lines = result.lines, result.lines + count
            if not copy or result.lines > copy.lines:
                result.differences.setdefault("number of lines", first + max((copy.lines if copy else 0) - at, 0))
                continue
            poses, again = flown.poses(name, first, count), replayed.poses(name, at, count)
            result.timed += int((poses["flags"] & Quality.NO_TIME.value == 0).sum())
            result.posed += int((poses["flags"] & Quality.NO_POSE.value == 0).sum())
            differing = {
                "samples": (cube.read(first, count) != copy.read(at, count)).any(axis=(1, 2)),
                "times": _differ(poses, again, "gps_ns", "sigma_s"),
                "poses": _differ(poses, again, *POSE_FIELDS),
                "flags": _differ(poses, again, "flags"),
            }
            for what, lines in differing.items():
                if lines.any():
                    result.differences.setdefault(what, first + int(lines.argmax()))
            done += count
            on_progress(done / total)
        if copy and copy.lines > result.lines:
            result.differences.setdefault("number of lines", cube.lines)
        result.unplayable = cube.lines - result.lines
    return results


def _runs(strip: Strip, name: str) -> Iterator[tuple[int, int]]:
    """The first line and the count of each run of played lines, short enough to hold in memory."""
    most = min(CHUNK_LINES, CHUNK_BYTES // strip.cubes[name].layout.line_bytes)
    first = end = 0
    for block in blocks(strip, strip.config.views.index(strip.config.view(name))):
        if block.entry.first != end or block.entry.end - first > most:
            if end > first:
                yield first, end - first
            first = block.entry.first
        end = block.entry.end
    if end > first:
        yield first, end - first


def _differ(ours: Array, theirs: Array, *names: str) -> Array:
    unequal = [(ours[name] != theirs[name]) & ~(np.isnan(ours[name]) & np.isnan(theirs[name])) for name in names]
    lines: Array = np.logical_or.reduce(unequal)
    return lines
