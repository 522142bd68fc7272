"""Voids filled from their own rims. One that is too large for that is filled at a coarser level, and then refined.

A cell's value depends only on its surroundings, so windows that are filled apart join without a seam.
"""

import numpy as np
from scipy import ndimage

from swathd.pipeline.arrays import Array
from swathd.pipeline.geometry.voids import Pyramid, above, doubled, spread
from swathd.pipeline.surface.rims import WALL_M, fill_void

_MOST_SIDE = 96  # of a void that is filled at its own level, in cells
_REACH = 6
_NOISE_M, _NOISE_CELLS = 0.1, 0.5  # the sum is how far measured heights scatter


def filled(pyramid: Pyramid, rows: range, cols: range) -> Array:
    """Band 1, with a height wherever band 2 has a value."""
    measured_m = pyramid.read(0, rows, cols)
    return np.where(np.isnan(measured_m), _ground(pyramid, 0, rows, cols), measured_m)


def _ground(pyramid: Pyramid, level: int, rows: range, cols: range) -> Array:
    """As `filled`, but what towers over a void's rim is cut down, so that a finer level does not slope up to it."""
    if level >= pyramid.top:
        return pyramid.bridged(level, rows, cols)
    near = [range(span.start - _REACH - 2, span.stop + _REACH + 2) for span in (rows, cols)]
    wide = [range(span.start - _MOST_SIDE, span.stop + _MOST_SIDE) for span in near]
    known_m, seen = pyramid.read(level, wide[0], wide[1]), np.isfinite(pyramid.read(level, wide[0], wide[1], 2))
    at, cell_m = (np.s_[_MOST_SIDE:-_MOST_SIDE],) * 2, pyramid.cell_m * 2**level
    labels, _ = ndimage.label(seen & np.isnan(known_m))
    boxes, heights_m = ndimage.find_objects(labels), known_m.copy()
    for label in np.unique(labels[at][labels[at] > 0]).tolist():
        down, right = boxes[label - 1]
        if max(down.stop - down.start, right.stop - right.start) <= _MOST_SIDE:
            box = np.s_[down.start - 1 : down.stop + 1, right.start - 1 : right.stop + 1]
            noise_m = _NOISE_M + _NOISE_CELLS * pyramid.cell_m
            fill_void(known_m[box].copy(), labels[box] == label, cell_m, noise_m, heights_m[box])
    heights_m, seen = heights_m[at], seen[at]
    if (large := seen & np.isnan(heights_m)).any():
        coarse_m = _ground(pyramid, level + 1, above(near[0]), above(near[1]))
        shares = doubled(np.isfinite(coarse_m).astype(np.float32), near[0], near[1])
        guess_m = doubled(np.nan_to_num(coarse_m), near[0], near[1]) / np.where(seen, shares, np.float32(np.nan))
        beside = ndimage.maximum_filter(large, 5)
        fixed_m = np.where(beside & (np.abs(heights_m - guess_m) > WALL_M + cell_m), np.nan, heights_m)
        spread(fixed_m, guess_m, _REACH)
        heights_m = guess_m
    return heights_m[_REACH + 2 : -_REACH - 2, _REACH + 2 : -_REACH - 2]
