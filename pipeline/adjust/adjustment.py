"""Robust least squares, which also learns how good the points and the navigation are."""

from collections.abc import Sequence

import numpy as np

from swathd.pipeline.adjust.bundle import Bundle
from swathd.pipeline.adjust.channels import FIRST_LENS
from swathd.pipeline.adjust.equations import DEM_BIAS_M, DEM_SIGMA_M, Equations, Solution
from swathd.pipeline.arrays import Array
from swathd.pipeline.geometry.terrain import Terrain

_LIKELY = (2.0, 2.0, 2.0, 0.1, 0.05)  # degrees, seconds, share: they only keep undetermined values finite
_ITERATIONS, _STIFF_ITERATIONS = 14, 5
_MIN_TIE_PX, _MIN_PLACED_PX, _MIN_NAVIGATION_PX = 0.02, 0.3, 0.02
_PLACED_AMONG_TIES_PX = 3.0  # placed points cannot excuse one another beyond this, where ties know better
_BLUNDER_SIGMAS, _LEAST_BLUNDER_PX = 5.0, 0.5
_TAIL = 4.0  # Student's degrees of freedom


class Adjustment:
    """The step from a bundle's correction to the best one, in the values that are `free`."""

    def __init__(self, bundle: Bundle, terrain: Terrain, free: Sequence[int]) -> None:
        self.bundle, self._equations = bundle, Equations(bundle, terrain)
        equations, count = self._equations, len(bundle.points)
        self.tie_px, self.placed_px, self.strip_px, self.wander_px = 10.0, 10.0, 30.0, _MIN_NAVIGATION_PX
        self.kept, self._trust = np.ones(count, bool), np.ones(count)
        self._height_sigmas_m = np.full(count, equations.clearance_m)
        self._bias_m = equations.clearance_m
        for iteration in range(_ITERATIONS):
            sigmas = self._sigmas(free, self.strip_px, self.wander_px)
            solution = equations.solve(self._weights(self.tie_px), self._height_sigmas_m, sigmas)
            if iteration < _STIFF_ITERATIONS:
                equations.look_up_terrain()
            self._weigh_points(solution, reject=iteration >= _STIFF_ITERATIONS - 1)
            self._weigh_terrain(solution)
            if iteration >= _STIFF_ITERATIONS:  # until blunders are known, they could pass for navigation error
                self._weigh_navigation(solution)
        self.step = solution.unknowns[: equations.values]
        self.sigmas = np.sqrt(solution.covariance.diagonal()[: equations.values])
        self.places, self.pixel_rad = equations.places, equations.pixel_rad
        self.px_per_unit = np.sqrt((bundle.misses(self.places)[2] ** 2).sum(1).mean(0))

    def sigmas_if(self, free: Sequence[int], least_tie_px: float = 0.0, least_navigation_px: float = 0.0) -> Array:
        """The values' uncertainties if others were free, or ties and navigation were no better than this."""
        navigation_px = (max(px, least_navigation_px) for px in (self.strip_px, self.wander_px))
        weights, sigmas = self._weights(max(self.tie_px, least_tie_px)), self._sigmas(free, *navigation_px)
        covariance = self._equations.solve(weights, self._height_sigmas_m, sigmas, move=False).covariance
        return np.sqrt(covariance.diagonal()[: self._equations.values])

    def _weights(self, tie_px: float) -> Array:
        return self._trust / np.where(self.bundle.matched, tie_px, self.placed_px) ** 2

    def _sigmas(self, free: Sequence[int], strip_px: float, wander_px: float) -> Array:
        equations = self._equations
        sigmas = np.zeros(equations.wander.stop)
        sigmas[list(free)] = [_LIKELY[min(value, FIRST_LENS)] for value in free]
        sigmas[equations.values], sigmas[equations.constants], sigmas[equations.wander] = (
            self._bias_m,
            strip_px,
            wander_px,
        )
        return sigmas

    def _weigh_points(self, solution: Solution, reject: bool) -> None:
        matched, freedom = self.bundle.matched, np.maximum(solution.freedom, 0.5)
        squares = self._equations.by_point((solution.misses_px**2).sum(1))
        scatter_px = np.sqrt(squares / (freedom * (1 - 2 / (9 * freedom)) ** 3))  # over the median of chi-squared
        if matched.any():
            self.tie_px = max(float(np.median(scatter_px[matched])), _MIN_TIE_PX)
        if not matched.all():
            # A few points fit the unknowns better than they fit the truth.
            spare = max(1 - 3 / freedom[~matched].sum(), 0.1) if not matched.any() else 1
            self.placed_px = max(float(np.median(scatter_px[~matched]) / np.sqrt(spare)), _MIN_PLACED_PX)
            if matched.any():
                self.placed_px = min(self.placed_px, max(_PLACED_AMONG_TIES_PX, 3 * self.tie_px))
        sigmas_px = np.where(matched, self.tie_px, self.placed_px)
        if reject:
            self.kept = np.sqrt(squares / freedom) < np.maximum(_BLUNDER_SIGMAS * sigmas_px, _LEAST_BLUNDER_PX)
        trust = np.minimum((_TAIL + freedom) / (_TAIL + squares / sigmas_px**2), 1)
        self._trust = np.where(self.kept, trust, np.minimum(trust, 1e-4))

    def _weigh_terrain(self, solution: Solution) -> None:
        """Trees and roofs stand above a DEM, and all of it may be off. A plane says next to nothing."""
        equations = self._equations
        loose_m = np.hypot(DEM_SIGMA_M, solution.height_misses_m / 2)
        self._height_sigmas_m = np.where(equations.on_dem, loose_m, equations.clearance_m) / np.sqrt(self._trust)
        if equations.on_dem.any():
            self._bias_m = float(np.hypot(DEM_BIAS_M, solution.unknowns[equations.values]))

    def _weigh_navigation(self, solution: Solution) -> None:
        """What a strip's constant error shares with the boresight cannot be seen: take it for at least the wander."""

        def learnt_px(part: slice, now_px: float, least_px: float) -> float:
            seen = (1 - solution.covariance.diagonal()[part] / now_px**2).sum()
            squares = solution.unknowns[part] @ solution.unknowns[part]
            return max(float(np.sqrt((squares + least_px**2) / (seen + 1))), least_px)

        self.wander_px = learnt_px(self._equations.wander, self.wander_px, _MIN_NAVIGATION_PX)
        self.strip_px = learnt_px(self._equations.constants, self.strip_px, self.wander_px)


def misses_px(bundle: Bundle, terrain: Terrain) -> tuple[Array, Array]:
    """With nothing adjusted: the mean square of the distances by which each point's rays miss it, and its place."""
    equations = Equations(bundle, terrain)
    for _ in range(3):
        heights_m = np.where(equations.on_dem, DEM_SIGMA_M, equations.clearance_m)
        solution = equations.solve(np.full(len(heights_m), 10.0), heights_m, np.zeros(equations.wander.stop))
        equations.look_up_terrain()
    return equations.by_point((solution.misses_px**2).sum(1)) / equations.rays, equations.places
