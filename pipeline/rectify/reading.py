"""Recorded lines as sweeps, a few megabytes at a time."""

from collections.abc import Callable, Iterator

import numpy as np

from swathd.pipeline.arrays import Array
from swathd.pipeline.radiometry.flatfield import flatfield_of
from swathd.pipeline.rectify.flags import Flagger
from swathd.pipeline.rectify.reduce import pick_bands
from swathd.pipeline.rectify.sweeps import Reduction, Scanner, Sweep
from swathd.pipeline.strips.strip import Strip

LineGains = Callable[[int, int], Array]  # from the first line and a count, a factor for each

_CHUNK_BYTES, _CHUNK_LINES = 32 << 20, range(32, 1025)
_POSED_AT_ONCE = 8192


def chunk_lines(line_bytes: int, group: int) -> int:
    """Whole groups of lines: enough that planning a sweep costs little beside drawing it."""
    return -(-int(np.clip(_CHUNK_BYTES // line_bytes, _CHUNK_LINES[0], _CHUNK_LINES[-1])) // group) * group


def read_sweeps(
    strip: Strip,
    scanner: Scanner,
    reduction: Reduction,
    lines: range,
    context: bool = False,
    flagger: Flagger | None = None,
    line_gains: LineGains | None = None,
) -> Iterator[tuple[int, list[Sweep]]]:
    """The line reached, and the sweeps up to it. They stay valid while the next sweeps are read.

    Lines get the view's flat field, and then their gains.
    """
    view, group = scanner.view.name, reduction.along
    cube, flatfield = strip.cube(view), flatfield_of(scanner.view)
    count, extra = chunk_lines(cube.layout.line_bytes, group), group if context else 0
    buffers = np.empty((2, count + group + 2 * extra, cube.pixels * cube.bands), cube.dtype)
    posed, poses = range(0), np.empty(0)
    turn = 0
    for start in range(lines.start // group * group, lines.stop, count):
        # Chunks share one group of lines, so that the ground between them is swept too.
        stop = min(min(start + count, -(-lines.stop // group) * group) + group, cube.lines)
        first, last = max(start - extra, 0), min(stop + extra, cube.lines)
        if last > posed.stop:
            posed = range(first, max(last, min(first + _POSED_AT_ONCE, lines.stop)))
            poses = strip.poses(view, first, len(posed))
        raw, bil = cube.read(first, last - first, buffers[turn % 2]), cube.bil
        if scanner.bands != list(range(cube.bands)):
            raw, bil = pick_bands(raw, bil, scanner.bands), False
        own = poses[first - posed.start : last - posed.start]
        flags = flagger.flags(raw, bil, own) if flagger else None
        if flatfield:
            flatfield.apply(raw, bil, scanner.bands, cube.bits)
            if flagger and flags:
                flagger.add_clipped(flags, raw, bil)
        if line_gains:
            _amplify(raw, line_gains(first, last - first))
        sweeps = list(scanner.sweeps(raw, bil, own, reduction, (start - first, last - stop), flags))
        turn += bool(sweeps)
        yield stop, sweeps


def _amplify(lines: Array, gains: Array) -> None:
    limits = None if lines.dtype.kind == "f" else np.iinfo(lines.dtype)
    for line in np.flatnonzero(gains != 1):
        values = lines[line] * np.float32(gains[line])
        lines[line] = np.rint(values).clip(limits.min, limits.max) if limits else values
