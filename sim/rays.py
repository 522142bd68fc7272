"""Follows rays from the camera to the ground, and reads the picture there."""

import math

import numpy as np

from swathd.pipeline.arrays import Array
from swathd.pipeline.jit import kernel, part
from swathd.sim.earth import ecef_to_geodetic, ned_to_ecef
from swathd.sim.scene import Scene

FLATTEST_RAY = 0.15  # the sine of the angle below the horizon; flatter rays meet nothing
CLOSE_M = 0.0005
MAX_STEPS = 200

_CUBE = np.stack(np.meshgrid(*[[-1.0, 0.0, 1.0]] * 3), -1).reshape(-1, 3)
_PAIRS = np.triu_indices(3)
_FIT = np.linalg.pinv(np.hstack([np.ones((27, 1)), _CUBE, _CUBE[:, _PAIRS[0]] * _CUBE[:, _PAIRS[1]]]))


def trace(scene: Scene, centres_ecef: Array, views_to_ecef: Array, directions: Array) -> Array:
    """The picture's column and row for each line and pixel, NaN where a ray misses. For a few lines at a time.

    Rays are straight in Earth-centred space. In the box where they meet the ground, the height and both rasters'
    indexes are fitted with quadratics, which spares calling PROJ at every step.
    """
    lat, lon, height_m = ecef_to_geodetic(centres_ecef[:1])
    local_to_ecef = ned_to_ecef(lat, lon)[0]
    centres, turns = (centres_ecef - centres_ecef[0]) @ local_to_ecef, local_to_ecef.T @ views_to_ecef

    edges = directions[[0, len(directions) // 2, -1]] @ turns.mT
    per_depth = edges / np.maximum(edges[..., 2:], FLATTEST_RAY)
    depths_m = np.maximum(height_m[0] - np.array([scene.highest_m, scene.lowest_m]), 0)
    reached = (centres[:, None] + depths_m[:, None, None, None] * per_depth).reshape(-1, 3)
    middle, half = (reached.max(0) + reached.min(0)) / 2, np.ptp(reached, axis=0) / 2 + 20

    lat, lon, heights_m = ecef_to_geodetic(centres_ecef[0] + (middle + _CUBE * half) @ local_to_ecef.T)
    values = np.vstack([heights_m, scene.dem.index(lat, lon), scene.picture.index(lat, lon)])
    terms = np.ascontiguousarray(np.nan_to_num(values, posinf=-1e9, neginf=-1e9) @ _FIT.T)
    places = np.empty((len(centres), len(directions), 2))
    terrain = (scene.dem.cells, scene.plane_m, scene.highest_m, scene.steepest)
    _march((centres - middle) / half, turns, directions, 1 / half, terms, *terrain, places)
    return places


@part
def _along(terms: Array, n: int, start: Array, x: float, y: float, z: float) -> tuple[float, float, float]:
    """Quadratic `n` as a polynomial in the distance along the ray (x, y, z)."""
    bend = x * (terms[n, 4] * x + terms[n, 5] * y + terms[n, 6] * z)
    bend += y * (terms[n, 7] * y + terms[n, 8] * z) + terms[n, 9] * z * z
    return start[n, 0], start[n, 1] * x + start[n, 2] * y + start[n, 3] * z, bend


@part
def _ground_m(dem: Array, plane_m: float, column: float, row: float) -> float:
    if not (0 <= column < dem.shape[1] - 1 and 0 <= row < dem.shape[0] - 1):
        return plane_m
    i, j = int(row), int(column)
    upper = dem[i, j] + (column - j) * (dem[i, j + 1] - dem[i, j])
    lower = dem[i + 1, j] + (column - j) * (dem[i + 1, j + 1] - dem[i + 1, j])
    height_m: float = upper + (row - i) * (lower - upper)
    return plane_m if math.isnan(height_m) else height_m


@kernel
def _march(
    centres: Array,
    turns: Array,
    directions: Array,
    per_m: Array,
    terms: Array,
    dem: Array,
    plane_m: float,
    highest_m: float,
    steepest: float,
    places: Array,
) -> None:
    """No step is longer than the steepest slope allows, so a ray stops at the first ground that it meets."""
    start = np.empty((5, 4))  # each quadratic's value and gradient at the camera
    for line in range(len(centres)):
        x, y, z = centres[line]
        for n in range(5):
            c = terms[n]
            start[n, 1] = c[1] + 2 * c[4] * x + c[5] * y + c[6] * z
            start[n, 2] = c[2] + c[5] * x + 2 * c[7] * y + c[8] * z
            start[n, 3] = c[3] + c[6] * x + c[8] * y + 2 * c[9] * z
            start[n, 0] = c[0] + ((c[1] + start[n, 1]) * x + (c[2] + start[n, 2]) * y + (c[3] + start[n, 3]) * z) / 2
        turn = turns[line]
        for pixel in range(len(directions)):
            u, v, w = directions[pixel, 0], directions[pixel, 1], directions[pixel, 2]
            down = turn[2, 0] * u + turn[2, 1] * v + turn[2, 2] * w
            if down < FLATTEST_RAY:
                places[line, pixel] = np.nan
                continue
            x = (turn[0, 0] * u + turn[0, 1] * v + turn[0, 2] * w) * per_m[0]
            y = (turn[1, 0] * u + turn[1, 1] * v + turn[1, 2] * w) * per_m[1]
            z = down * per_m[2]
            h0, h1, h2 = _along(terms, 0, start, x, y, z)
            c0, c1, c2 = _along(terms, 1, start, x, y, z)
            r0, r1, r2 = _along(terms, 2, start, x, y, z)
            stride = 1 / (down + steepest * math.sqrt(max(1 - down * down, 0.0)))
            range_m = max(h0 - highest_m, 0.0) / down
            for _ in range(MAX_STEPS):
                column, row = c0 + range_m * (c1 + range_m * c2), r0 + range_m * (r1 + range_m * r2)
                clearance_m = h0 + range_m * (h1 + range_m * h2) - _ground_m(dem, plane_m, column, row)
                range_m += clearance_m * stride
                if abs(clearance_m) < CLOSE_M:
                    break
            for n in range(2):
                p0, p1, p2 = _along(terms, 3 + n, start, x, y, z)
                places[line, pixel, n] = p0 + range_m * (p1 + range_m * p2) if range_m > 0 else np.nan


@kernel
def expose(picture: Array, repeats: bool, places: Array, bands: Array, gains: Array, out: Array) -> None:
    """Fill `bands` of `out` (line, pixel, band) with the picture's colours at `places`, times `gains`."""
    rows, columns = picture.shape[:2]
    colour = np.empty(3)
    for line in range(places.shape[0]):
        for pixel in range(places.shape[1]):
            x, y = places[line, pixel, 0], places[line, pixel, 1]
            if repeats:
                x, y = x - math.floor(x / columns) * columns, y - math.floor(y / rows) * rows
            seen = 0 <= x < columns - (not repeats) and 0 <= y < rows - (not repeats)
            i, j = (int(y), int(x)) if seen else (0, 0)
            below, right = i + 1 if i + 1 < rows else 0, j + 1 if j + 1 < columns else 0
            for n in range(3):
                upper = picture[i, j, n] * (j + 1 - x) + picture[i, right, n] * (x - j)
                lower = picture[below, j, n] * (j + 1 - x) + picture[below, right, n] * (x - j)
                colour[n] = upper + (y - i) * (lower - upper) if seen else 0.0
            for band in bands:
                level = gains[band, 0] * colour[0] + gains[band, 1] * colour[1] + gains[band, 2] * colour[2]
                out[line, pixel, band] = level


@kernel
def detect(light: Array, noise: Array, response: Array, dark: Array, noisiness: Array, full: int, out: Array) -> None:
    """Turn `light` into the samples `out`. Both, and `noise`, are (line, sample); the others have one row."""
    for line in range(len(light)):
        for n in range(light.shape[1]):
            level = light[line, n] * response[n] + dark[n] + noise[line, n] * noisiness[n]
            out[line, n] = min(max(level + 0.5, 0.0), full)
