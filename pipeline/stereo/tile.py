"""One tile at one resolution: each pair of views is matched, and the pairs check each other."""

from typing import NamedTuple

import cv2
import numpy as np

from swathd.pipeline.arrays import Array
from swathd.pipeline.stereo.film import Reel
from swathd.pipeline.stereo.filters import blur, grown, without_specks, zeroed
from swathd.pipeline.stereo.pairing import Estimate, Pair, Rays
from swathd.pipeline.stereo.screening import echo, without_cloud

_NAN = np.float32(np.nan)
_LIKENESS, _LONE_LIKENESS = 0.4, 0.65  # what a match needs, with and without another pair to confirm it
_AGREEMENT_CELLS = 0.8  # of parallax
_LONE_DOUBT = 1.5  # a factor on the error of a height that one pair gives
_SUPPORT_CELLS = 4  # how far from texture a height may lie
_LEAST_CELLS = 30
_SHIFT_BLOCK = 16


class Guess(NamedTuple):
    """What a coarser level says of a tile."""

    start_m: Array  # a smooth surface
    below_m: float
    above_m: float
    shifts_m: Array  # (other view, x or y, row, column)


class Match(NamedTuple):
    rays: Rays
    z_m: Array  # NaN for none
    error_m: Array
    pairs: Array  # how many gave each height
    seen: Array  # by two views
    shifts_m: Array
    step_m: float  # of height, for a cell of parallax in the narrowest pair


def match_tile(reels: list[Reel], x_m: Array, y_m: Array, cell_m: float, guess: Guess, finest: bool) -> Match | None:
    """None if no two views saw any of it."""
    few = np.ix_(*(np.linspace(0, size - 1, 9).astype(int) for size in x_m.shape))
    level = np.zeros_like(x_m)
    if not (film := reels[0].film(x_m[few], y_m[few], level[few], cell_m)):
        return None
    rays = Rays(x_m, y_m, cell_m, film.sight(x_m, y_m, level))
    limits_m = guess.start_m.min() - guess.below_m, guess.start_m.max() + guess.above_m
    corners = np.hstack([np.stack(rays.at(level + z_m))[:, few[0], few[1]] for z_m in limits_m])
    pairs = {}
    for number, reel in enumerate(reels[1:]):
        if film := reel.film(corners[0], corners[1], corners[2], cell_m):
            pair = Pair(rays, film, guess.start_m, guess.shifts_m[number])
            if pair.seen.sum() > _LEAST_CELLS:
                pairs[number] = pair
    if not pairs:
        return None
    repeats = echo(rays.slopes)
    estimates = [_estimate(pair, guess, repeats, finest) for pair in pairs.values()]
    steps_m = [pair.step_m for pair in pairs.values()]
    shifts_m = guess.shifts_m.copy()
    for (number, pair), estimate in zip(pairs.items(), estimates, strict=True):
        shifts_m[number, 1] += _field(*pair.cross_parallax(estimate.likeness > _LONE_LIKENESS), 0.05)
    if len(pairs) > 1:
        for (number, pair), bias_m in zip(pairs.items(), _biases_m(estimates, steps_m), strict=True):
            shifts_m[number, 0] += bias_m * pair.base
    z_m, error_m, count = _fuse(estimates, max(steps_m))
    z_m[rays.sight.grey >= 0.995 * reels[0].white] = np.nan
    z_m = without_specks(z_m, max(steps_m), _LEAST_CELLS)
    z_m = without_cloud(z_m, rays.sight.grey, cell_m, max(steps_m))
    seen = np.any([pair.seen for pair in pairs.values()], 0)
    return Match(rays, z_m, error_m, count, seen, shifts_m, max(steps_m))


def _estimate(pair: Pair, guess: Guess, repeats: Array, finest: bool) -> Estimate:
    estimate = pair.refine(pair.search(guess.below_m, guess.above_m))
    if finest:
        estimate = pair.refine(estimate.z_m)
    textured = grown((estimate.near_likeness > _LONE_LIKENESS) & (estimate.likeness > _LIKENESS), _SUPPORT_CELLS)
    # Where the image is nearly as like itself a period further on as it is like the other view, any period may do.
    unique = (repeats < 0.6) | (1 - repeats > 2 * (1 - estimate.likeness) + 0.02)
    return estimate._replace(z_m=np.where(textured & unique & (estimate.likeness > _LIKENESS), estimate.z_m, _NAN))


def _fuse(estimates: list[Estimate], step_m: float) -> tuple[Array, Array, Array]:
    """Height, its error, and the number of pairs that give it. Pairs that disagree give none."""
    heights_m, errors_m, likeness, near_likeness = (np.stack(values) for values in zip(*estimates, strict=True))
    known = np.isfinite(heights_m)
    weights, count = np.where(known, errors_m**-2, np.float32(0)), known.sum(0, np.uint8)
    total = np.where(count > 0, weights.sum(0), _NAN)
    z_m = (weights * zeroed(heights_m)).sum(0) / total
    spread_m = np.fmax.reduce(heights_m) - np.fmin.reduce(heights_m)
    sure = (known & (likeness > _LONE_LIKENESS) & (near_likeness > _LIKENESS)).any(0)
    kept = np.where(count > 1, spread_m < _AGREEMENT_CELLS * step_m, sure)
    error_m = np.where(count > 1, np.sqrt(1 / total + spread_m**2 / 8), _LONE_DOUBT / np.sqrt(total))
    return np.where(kept, z_m, _NAN), error_m, count


def _biases_m(estimates: list[Estimate], steps_m: list[float]) -> list[Array]:
    """By how much each pair's heights lie above those of all pairs together, over a wide area."""
    heights_m = np.stack([estimate.z_m for estimate in estimates])
    shares = np.float32(steps_m) ** -2
    offsets_m = heights_m - np.tensordot(shares / shares.sum(), heights_m, 1)
    near = (np.abs(offsets_m) < max(steps_m)).all(0)
    return [_field(near.astype(np.float32), np.where(near, own, np.float32(0)), 0.1) for own in offsets_m]


def _field(weights: Array, weighted: Array, usual: float) -> Array:
    """A very smooth weighted mean. Where the weights fall far below `usual`, it tends to that of the whole tile."""
    size = [max(side // _SHIFT_BLOCK, 1) for side in weights.shape[::-1]]
    weights, sums = (
        blur(cv2.resize(values, size, interpolation=cv2.INTER_AREA), 2.5) for values in (weights, weighted)
    )
    overall = sums.mean() / (weights.mean() + 0.02 * usual)
    field = (sums + 0.1 * usual * overall) / (weights + 0.1 * usual)
    return cv2.resize(field, weighted.shape[::-1], interpolation=cv2.INTER_LINEAR)
