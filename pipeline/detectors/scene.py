"""One band's stripes and bad pixels from the ground going by.

Neighbouring detectors see nearly the same ground, so what differs between them all flight long is their own. Their
differences are averaged robustly, first over the lines of each stretch of the flight and then over the stretches,
and joined into one profile. No difference says much about broad shading, which is therefore left as it is.
"""

from functools import partial

import numpy as np

from swathd.pipeline.arrays import Array
from swathd.pipeline.detectors.joining import Differences, joined
from swathd.pipeline.detectors.profiles import among_neighbours, quantiles, sigma, thinned, usual_steps
from swathd.pipeline.jit import kernel
from swathd.pipeline.radiometry.flatfield import Defect

LAGS = np.array([1, 2, 4, 8, 16, 32])
STRETCHES, GROUPS = 32, 16
ROUNDS = 3
EDGE_SIGMAS = 2.0  # a difference of this size counts a quarter, and larger ones are edges on the ground
STRAY_SIGMAS = 5.0  # a stretch that differs more from the others follows a road or a shore
NUMB, NOISY, HOT = 0.25, 3.0, 0.3  # of the neighbours' range, their noise, and the band's level
GAIN_EVIDENCE, OFFSET_EVIDENCE = 1.5, 3.0
MIN_PIXELS = 8


def scene_defects(lines: Array, known: Array) -> Array:
    """A road can fill a column for most of a flight, so only what holds in nearly all lines counts."""
    some, defects = thinned(lines), known.copy()
    low, middle, high = quantiles(some, [0.02, 0.5, 0.98])
    span, level = high - low, float(np.median(middle))
    numb = span < NUMB * np.maximum(among_neighbours(span), 0.4 * np.quantile(span, 0.75))
    numb |= (high < 0.5 * among_neighbours(middle)) & (level > 0)
    excess = np.minimum(low - among_neighbours(low), middle - among_neighbours(middle))
    defects[(known == 0) & (excess > max(HOT * abs(level), 6 * sigma(excess)))] = Defect.HOT
    defects[(known == 0) & numb] = Defect.STUCK
    defects[(known == 0) & numb & (middle < 0.5 * level)] = Defect.DEAD
    if len(good := np.flatnonzero(defects == Defect.NONE)) >= MIN_PIXELS:
        # Against a neighbour at each of two distances, so that two noisy ones do not condemn the one between them.
        columns, unrest = some[:, good], np.full(len(good), np.inf)
        for lag in (1, 2):
            first, third = quantiles(columns[:, lag:] - columns[:, :-lag], [0.25, 0.75])
            usual = np.maximum(among_neighbours(third - first), max(0.02 * abs(level), 1e-30))
            for side in (unrest[lag:], unrest[:-lag]):
                np.minimum(side, (third - first) / usual, out=side)
        defects[good[unrest > NOISY]] = Defect.NOISY
    return defects


def scene_stripes(lines: Array, good: Array, find_offsets: bool) -> tuple[Array, Array]:
    """Each detector's offset from its neighbours, and its gain. `lines` have NaN for samples that say nothing."""
    offsets, gains = np.zeros(len(good)), np.ones(len(good))
    places = np.flatnonzero(good)
    some = np.ascontiguousarray(thinned(lines, 256)[:, places])
    if len(places) < MIN_PIXELS or np.isfinite(some).mean() < 0.02:
        return offsets, gains
    seen = thinned(some[np.isfinite(some)], 50_000)
    level = float(np.quantile(seen, 0.75))
    pivot = float(np.sum(seen**2 / (seen**2 + level**2)) / np.sum(seen / (seen**2 + level**2)))
    lags = LAGS[len(places) > 2 * LAGS]
    # A detector reads exp(rise) * (light + lift * (pivot - light)): about the pivot, the two are independent.
    rise, lift = np.concatenate([[0], np.cumsum(usual_steps(some))]), np.zeros(len(places))
    rise -= among_neighbours(rise)
    for _ in range(ROUNDS):
        offset, gain = _correction(rise, lift, pivot)
        width = EDGE_SIGMAS * _roughness((some - offset) * gain, level)
        sums = _sums(lines, places, offset, gain, lags, np.float32(level), np.float32(pivot), np.float32(width))
        # Weights that fall with the difference hide a part of it. This is the part that is left.
        heeded = np.clip(sums[:, 4].sum((1, 2)) / np.maximum(sums[:, 1].sum((1, 2)), 1e-30), 0.2, 1)[:, None, None]
        found = map(partial(_differences, rise), lags, sums[:, 0], sums[:, 1] * heeded)
        rise = joined(places, list(found), GAIN_EVIDENCE)
        if find_offsets:
            found = map(partial(_differences, lift), lags, sums[:, 2], sums[:, 3] * heeded)
            lift = joined(places, list(found), OFFSET_EVIDENCE)
    offsets[places], gains[places] = _correction(rise, lift, pivot)
    return offsets, gains


def _correction(rise: Array, lift: Array, pivot: float) -> tuple[Array, Array]:
    at_pivot, lift = np.exp(np.clip(rise, -2, 2)), np.clip(lift, -0.5, 0.5)
    return (lift * pivot * at_pivot).astype(np.float32), (1 / (at_pivot * (1 - lift))).astype(np.float32)


def _roughness(lines: Array, level: float) -> float:
    """One sigma of the differences between neighbours, as `_sums` scales them."""
    steps = np.diff(lines) / np.hypot(lines[:, 1:], level)
    return max(sigma(thinned(steps[np.isfinite(steps)], 50_000)), 0.002)


def _differences(profile: Array, lag: int, pull: Array, weight: Array) -> Differences:
    """What the stretches agree on. `pull` / `weight`, both (stretch, pixel), is what `profile` still misses."""
    pull, weight = pull[:, :-lag], weight[:, :-lag]
    root = np.sqrt(np.maximum(weight, 1e-30))
    strays = (pull - quantiles(pull / root**2, [0.5]) * weight) / root
    scatter = max(sigma(thinned(strays[weight > 0], 50_000)), 1e-6)
    trust = np.maximum(1 - (strays / (STRAY_SIGMAS * scatter)) ** 2, 0) ** 2
    total = (trust * weight).sum(0)
    share = trust / np.maximum(total, 1e-30)
    missed = (share * pull).sum(0)
    errors = (share * (pull - missed * weight)).reshape(GROUPS, -1, len(missed)).sum(1)
    return Differences(lag, profile[lag:] - profile[:-lag] + missed, total / scatter**2, errors)


@kernel
def _sums(
    lines: Array,
    places: Array,
    offset: Array,
    gain: Array,
    lags: Array,
    level: np.float32,
    pivot: np.float32,
    width: np.float32,
) -> Array:
    """(lag, term, stretch, pixel): the pull on the gain and its weight, the same for the offset, and the stiffness.

    Differences are scaled by hypot(light, level), as the noise does not fall with the light but the texture does.
    """
    sums = np.zeros((len(lags), 5, STRETCHES, len(places)), np.float32)
    row, one, half = np.empty(len(places), np.float32), np.float32(1), np.float32(0.5)
    lights, steps, weights = np.empty_like(row), np.empty_like(row), np.empty_like(row)
    for line in range(len(lines)):
        stretch = line * STRETCHES // len(lines)
        for x in range(len(places)):
            row[x] = (lines[line, places[x]] - offset[x]) * gain[x]
        for n in range(len(lags)):
            ahead = row[lags[n] :]
            for x in range(len(ahead)):
                light, step = half * (ahead[x] + row[x]), ahead[x] - row[x]
                scale = one / (light * light + level * level)
                share = one / (one + step * step * scale / (width * width))
                seen = step == step
                lights[x], steps[x] = (light, step) if seen else (level, np.float32(0))
                weights[x] = share * share * scale if seen else np.float32(0)
                stiffness = np.float32(4) * share - np.float32(3) if seen else one
                sums[n, 4, stretch, x] += weights[x] * lights[x] * lights[x] * stiffness
            for x in range(len(ahead)):
                sums[n, 0, stretch, x] += weights[x] * lights[x] * steps[x]
                sums[n, 1, stretch, x] += weights[x] * lights[x] * lights[x]
            for x in range(len(ahead)):
                sums[n, 2, stretch, x] += weights[x] * (pivot - lights[x]) * steps[x]
                sums[n, 3, stretch, x] += weights[x] * (pivot - lights[x]) * (pivot - lights[x])
    return sums
