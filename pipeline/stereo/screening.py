"""Matches that look sound but are not ground: cloud, and patterns that repeat."""

import cv2
import numpy as np

from swathd.pipeline.arrays import Array
from swathd.pipeline.stereo.filters import box, segments, zeroed

CLOUD_CLEARANCE_M = 45.0  # above the tallest trees, and most roofs
_CLOUD_BRIGHTER = 1.25
_GROUND_SLOPE = 0.35
_LEAST_GROUND_CELLS = 60
_WINDOW = 11
_MAX_PERIOD_CELLS = 24


def without_cloud(heights_m: Array, grey: Array, cell_m: float, step_m: float) -> Array:
    """Cloud is brighter than the ground, far above it, and not joined to it by heights less than `step_m` apart."""
    known = np.isfinite(heights_m)
    if not known.any() or np.ptp(heights_m[known]) < CLOUD_CLEARANCE_M:
        return heights_m
    labels = segments(heights_m, step_m)
    sizes = np.bincount(labels.ravel())
    large = known & (sizes[labels] >= _LEAST_GROUND_CELLS)
    if not large.any():
        return heights_m
    ceiling_m = np.where(large, heights_m, np.float32(1e9))  # how high ground could rise from what is known
    for _ in range(min(max(heights_m.shape), 64)):
        ceiling_m = np.minimum(ceiling_m, cv2.erode(ceiling_m, np.ones((3, 3), np.uint8)) + _GROUND_SLOPE * cell_m)
    afloat = np.bincount(labels.ravel(), (heights_m > ceiling_m + CLOUD_CLEARANCE_M).ravel()) > 0.3 * sizes
    ground = large & ~afloat[labels]
    if not ground.any():
        return heights_m
    bright = np.bincount(labels.ravel(), zeroed(grey).ravel()) > _CLOUD_BRIGHTER * np.nanmedian(grey[ground]) * sizes
    return np.where((afloat & bright)[labels], np.float32(np.nan), heights_m)


def echo(slopes: Array) -> Array:
    """The best correlation of an image with itself further along its rows, after it has first lost its likeness."""
    slopes = cv2.copyMakeBorder(zeroed(slopes), 0, 0, _MAX_PERIOD_CELLS, _MAX_PERIOD_CELLS, cv2.BORDER_CONSTANT)
    power = box(slopes * slopes, _WINDOW)
    power += 1e-6 * power.mean() + 1e-30
    width = slopes.shape[1] - 2 * _MAX_PERIOD_CELLS
    best, least = np.zeros((2, len(slopes), width), np.float32)
    for shift in range(1, _MAX_PERIOD_CELLS + 1):
        likeness = 2 * box(slopes[:, shift:] * slopes[:, :-shift], _WINDOW) / (power[:, shift:] + power[:, :-shift])
        ahead, behind = (likeness[:, first : first + width] for first in (_MAX_PERIOD_CELLS, _MAX_PERIOD_CELLS - shift))
        both = np.minimum(ahead, behind)
        np.maximum(best, both * (least < -0.3), out=best)
        np.minimum(least, both, out=least)
    return np.asarray(best)
