"""Heights from the reference view and one other, along the reference's rays."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import cv2
import numpy as np

from swathd.pipeline.arrays import Array
from swathd.pipeline.stereo.film import Film, Sight
from swathd.pipeline.stereo.filters import box, filled, gated_sums, slope_x, slope_y, zeroed
from swathd.pipeline.stereo.semiglobal import levelled, parallax

_NAN = np.float32(np.nan)
_GATE_CELLS = 1.2  # of parallax: a neighbour further off belongs to another surface
_NARROW = np.array([0.3, 0.7, 0.95, 1, 0.95, 0.7, 0.3], np.float32)
_WIDE = np.hanning(19)[1:-1].astype(np.float32)
_SMOOTH = np.array([0.5, 1, 1, 1, 0.5], np.float32)
_ROUGHNESS_CELLS = 0.12  # of parallax: a narrow window that is less sure than this gives way to the wide one
_FLOOR_CELLS = 0.02
_CELLS_PER_SAMPLE = 4.0  # neighbouring residuals are not independent


@dataclass
class Rays:
    """The reference view, rectified on the plane z = 0. Each cell is one of its rays."""

    x_m: Array
    y_m: Array
    cell_m: float
    sight: Sight

    def at(self, z_m: Array) -> tuple[Array, Array, Array]:
        return self.x_m + z_m * self.sight.lean_x, self.y_m + z_m * self.sight.lean_y, z_m

    @cached_property
    def levelled(self) -> Array:
        return levelled(self.sight.grey)

    @cached_property
    def slopes(self) -> Array:
        return slope_x(self.sight.grey)


class Estimate(NamedTuple):
    z_m: Array  # NaN for none
    error_m: Array
    likeness: Array  # the correlation of the views' slopes along x, in the wide window
    near_likeness: Array  # in the narrow one


class Pair:
    """`shift_m` is added to x and y before the other view is asked: it takes up small errors of orientation."""

    def __init__(self, rays: Rays, film: Film, start_m: Array, shift_m: Array) -> None:
        self.rays, self.film, self.start_m, self.shift_m = rays, film, start_m, shift_m
        self.sight = self._sight(start_m)
        self.seen = np.isfinite(self.sight.grey + rays.sight.grey)
        bases = rays.sight.lean_x - self.sight.lean_x
        self.base = float(np.median(bases[::8, ::8]))
        self.step_m = rays.cell_m / abs(self.base)  # of height, for one cell of parallax
        self._cross = np.zeros((2, *start_m.shape), np.float32)

    def search(self, below_m: float, above_m: float) -> Array:
        """Heights to about a cell of parallax, between these distances from the start."""
        rays, own, other = self.rays, self.rays.sight, self.sight
        least, most = sorted(reach_m * self.base / rays.cell_m for reach_m in (-below_m, above_m))
        drift = (own.lean_y - other.lean_y)[::8].mean(0) / self.base
        found = parallax(rays.levelled, levelled(other.grey), least - 4, most + 4, drift)
        rows, columns = np.indices(found.shape, np.float32)
        feet_m = rays.at(self.start_m)[0] - self.start_m * other.lean_x  # where the other's rays meet z = 0
        moved = zeroed(found)
        feet_m, leans, grey = (
            cv2.remap(values, columns + moved, rows + moved * drift, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE)
            for values in (feet_m, other.lean_x, other.grey)
        )
        return np.where(np.isfinite(found + grey + own.grey), (feet_m - rays.x_m) / (own.lean_x - leans), _NAN)

    def refine(self, z_m: Array) -> Estimate:
        """One step of least squares, with the other view drawn afresh on these heights: no pixel grid shows in it."""
        gate_m, known = _GATE_CELLS * self.step_m, np.isfinite(z_m)
        relief_m = z_m - self.start_m
        total, count = gated_sums(np.stack([zeroed(relief_m), known.astype(np.float32)]), relief_m, gate_m, _SMOOTH)
        relief_m = total / np.where(known, count, _NAN)
        other = self._sight(self.start_m + filled(relief_m)).grey
        own_slopes, other_slopes = self.rays.slopes, slope_x(other)
        used = known & np.isfinite(own_slopes + other_slopes + self.rays.sight.grey + other)
        own, other, own_slopes, other_slopes = (
            np.where(used, values, np.float32(0)) for values in (self.rays.sight.grey, other, own_slopes, other_slopes)
        )
        weight = used.astype(np.float32)
        gain = _gain(own_slopes, other_slopes)
        other_slopes *= gain
        slopes = (own_slopes + other_slopes) / 2
        share = np.maximum(box(weight, 21), 1e-6)
        misfit = (own - box(own, 21) / share - gain * (other - box(other, 21) / share)) * weight
        products = own_slopes * other_slopes, (own_slopes**2 + other_slopes**2) / 2
        layers = np.stack([weight, slopes, misfit, slopes * misfit, misfit * misfit, *products])
        count, slope, offset, pull, power, common, whole = gated_sums(layers, relief_m, gate_m, _NARROW)
        count = np.maximum(count, 1e-3)
        tiny = 1e-6 * float(whole.mean()) + 1e-30
        # Noise is in both views but not common to them, so the product of their slopes measures true texture.
        texture = np.maximum(common - slope**2 / count, 0.3 * np.abs(whole - slope**2 / count)) + tiny
        step = np.clip((pull - slope * offset / count) / texture, -1, 1)
        noise = np.maximum(power - offset**2 / count - 0.8 * step**2 * texture, 1e-4 * whole + tiny) / count
        variance = _CELLS_PER_SAMPLE * noise / texture * (1 + 8 / count)
        narrow_m = zeroed(relief_m) + step * np.float32(self.rays.cell_m / self.base)

        trust = weight / (variance + _ROUGHNESS_CELLS**2)
        layers = np.stack([trust, trust * narrow_m, *products])
        trusts, total, wide_common, wide_whole = gated_sums(layers, relief_m, gate_m, _WIDE)
        trusts = np.where(used & (trusts > 0), trusts, _NAN)
        share = _ROUGHNESS_CELLS**2 / (_ROUGHNESS_CELLS**2 + variance)
        z_m = self.start_m + share * narrow_m + (1 - share) * total / trusts
        variance = share * variance + (1 - share) ** 2 * _NARROW.sum() ** 2 / trusts + _FLOOR_CELLS**2
        self._leftover = other * gain, weight, misfit - offset / count - step * slopes, slopes, used
        return Estimate(
            z_m, np.sqrt(variance) * self.step_m, wide_common / (wide_whole + tiny), common / (whole + tiny)
        )

    def cross_parallax(self, trusted: Array) -> tuple[Array, Array]:
        """After `refine`: for each cell a weight, and that weight times the metres by which the other view is off in y."""
        _, weight, misfit, along, _ = self._leftover
        across = zeroed(slope_y(self.rays.sight.grey)) * weight
        # Only what no change of height could mimic tells of it: a slanting edge does not.
        power = box(along * along, 7)
        across -= along * box(across * along, 7) / (power + 1e-4 * power.mean() + 1e-30)
        across = (across - box(across, 7)) * trusted
        power = box(across * across + along * along + misfit * misfit, 7)
        power += 1e-3 * power.mean() + 1e-30
        return across * across / power, across * misfit / power * np.float32(self.rays.cell_m)

    def _sight(self, z_m: Array) -> Sight:
        x_m, y_m, _ = self.rays.at(z_m)
        return self.film.sight(x_m + self.shift_m[0], y_m + self.shift_m[1], z_m)


def _gain(own_slopes: Array, other_slopes: Array) -> Array:
    """By how much the other view must be brightened, around each cell."""
    own, other = (np.abs(box(np.abs(slopes), 31)) for slopes in (own_slopes, other_slopes))
    gain: Array = (own + 0.05 * own.mean() + 1e-30) / (other + 0.05 * other.mean() + 1e-30)
    return gain
