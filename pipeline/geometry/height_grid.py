"""A raster of heights, a DEM or a geoid, read block by block."""

import threading
import warnings
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path

import numpy as np
import pyproj
import rasterio
from rasterio.enums import Resampling
from rasterio.errors import NotGeoreferencedWarning, RasterioIOError
from rasterio.windows import Window

from swathd.pipeline.arrays import Array
from swathd.pipeline.errors import InputError
from swathd.pipeline.geometry.projection import Projection, horizontal
from swathd.pipeline.tasks.records import stamp

SURFACE_TAG, SURFACE_VERSION = "SWATHD_SURFACE_VERSION", 1  # of a surface model from `swathd heights`
BLOCK = 256
_CACHED_BLOCKS = 32  # 8 MB
_BRIDGED_BLOCKS = 192  # 50 MB
_LOWEST_M, _HIGHEST_M = -1000, 10_000  # beyond these, a value is an undeclared no-data marker
_VOID = np.full((BLOCK + 1, BLOCK + 1), np.nan, np.float32)


class HeightGrid:
    """Columns and rows count cell centres from zero. Voids, and all that lies outside, are NaN.

    A surface model of our `own` is full of small voids and ends within the swath. There, `window` and `at` with
    `bridged` take heights from the cells nearby, as a step to the plane would tear the image.
    """

    def __init__(self, path: str, key: str) -> None:
        self.path, self._key, self._lock = path, key, threading.Lock()
        try:
            with warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning):
                self._file = rasterio.open(path)
        except RasterioIOError as error:
            raise InputError(f"{key}: {error}") from None
        if not self._file.crs or self._file.transform.is_identity:
            raise InputError(f"{key}: {path} does not say where it lies; give it a CRS, as `gdal_edit -a_srs` does")
        if self._file.count > 2 and self._file.dtypes[0] == "uint8":
            raise InputError(f"{key}: {path} is a picture in colour, and not a grid of heights")
        full_crs = pyproj.CRS(self._file.crs.to_wkt())
        self.crs = horizontal(full_crs)
        self._unit_m = full_crs.axis_info[-1].unit_conversion_factor if full_crs.is_compound else 1.0
        self._projection: Projection | None = None
        self.block = lru_cache(_CACHED_BLOCKS)(self._read_block)
        version = self.tags().get(SURFACE_TAG)
        self.own = version is not None
        if self.own:
            if version != str(SURFACE_VERSION):
                raise InputError(f"{key}: {path} is a surface model of version {version}; upgrade swathd")
            self._bridges = _bridges(path, stamp(Path(path)))

    def tags(self) -> dict[str, str]:
        return dict(self._file.tags())

    def extent(self) -> str:
        to_degrees = pyproj.Transformer.from_crs(self.crs, "EPSG:4326", always_xy=True)
        west, south, east, north = to_degrees.transform_bounds(*self._file.bounds)
        return describe_extent(np.array([south, north]), np.array([west, east]))

    def cells(self, lat_deg: Array, lon_deg: Array) -> tuple[Array, Array]:
        """Fractional columns and rows."""
        if self._projection is None:
            known = np.flatnonzero(np.isfinite(lat_deg))
            if not len(known):
                return lat_deg, lon_deg
            self._projection = Projection(self.crs, float(lat_deg.flat[known[0]]), float(lon_deg.flat[known[0]]))
        x, y = self._projection.to_map(lat_deg, lon_deg)
        if self.crs.is_geographic:  # some grids run from 0 to 360°
            middle = (self._file.bounds.left + self._file.bounds.right) / 2
            x = (x - middle + 180) % 360 - 180 + middle
        a, b, c, d, e, f = (~self._file.transform)[:6]
        return a * x + b * y + c - 0.5, d * x + e * y + f - 0.5

    def at(self, lat_deg: Array, lon_deg: Array, bridged: bool = False) -> Array:
        cols, rows = self.cells(lat_deg, lon_deg)
        heights = np.full(cols.shape, np.nan)
        inside = (cols >= -1) & (cols < self._file.width) & (rows >= -1) & (rows < self._file.height)
        block: Callable[[int, int, int], Array] = self.block
        if bridged and self.own:
            inside, block = np.isfinite(cols + rows), self.bridged_block
        cols, rows = cols[inside], rows[inside]
        keys = cols // BLOCK + 1j * (rows // BLOCK)
        found = np.empty(len(keys))
        for key in np.unique(keys):
            here, col, row = keys == key, int(key.real), int(key.imag)
            found[here] = bilinear(block(col, row, 1), cols[here] - col * BLOCK, rows[here] - row * BLOCK)
        heights[inside] = found
        return heights

    def window(self, cols: range, rows: range, step: int) -> Array:
        """Heights of cells that each average `step` by `step` of the file's."""
        heights = np.empty((len(rows), len(cols)), np.float32)
        for row in range(rows[0] // BLOCK, rows[-1] // BLOCK + 1):
            top, bottom = max(rows.start, row * BLOCK), min(rows.stop, (row + 1) * BLOCK)
            for col in range(cols[0] // BLOCK, cols[-1] // BLOCK + 1):
                left, right = max(cols.start, col * BLOCK), min(cols.stop, (col + 1) * BLOCK)
                block = self.bridged_block(col, row, step)
                piece = block[top % BLOCK :, left % BLOCK :][: bottom - top, : right - left]
                heights[top - rows.start : bottom - rows.start, left - cols.start : right - cols.start] = piece
        return heights

    def bridged_block(self, col: int, row: int, step: int) -> Array:
        try:
            return self._bridges(col, row, step) if self.own else self.block(col, row, step)
        except RasterioIOError:
            raise self._damaged() from None

    def _damaged(self) -> InputError:
        return InputError(f"{self._key}: {self.path} is damaged or cut short")

    def _read_block(self, col: int, row: int, step: int) -> Array:
        """BLOCK + 1 cells each way, so that every point has its four neighbours in one block."""
        (cols, col_places), (rows, row_places) = (
            _overlap(start * BLOCK, size // step) for start, size in ((col, self._file.width), (row, self._file.height))
        )
        if not (len(cols) and len(rows)):
            return _VOID
        block = _VOID.copy()
        width, height = cols[-1] - cols[0] + 1, rows[-1] - rows[0] + 1
        window = Window(cols[0] * step, rows[0] * step, width * step, height * step)
        try:
            with self._lock:
                values = self._file.read(
                    1, window=window, out_shape=(height, width), out_dtype="f4", resampling=Resampling.average
                )
        except RasterioIOError:
            raise self._damaged() from None
        if self._file.nodata is not None:
            values[values == np.float32(np.clip(self._file.nodata, -3e38, 3e38))] = np.nan
        values[~(np.abs(values) < 1e9)] = np.nan
        values = (values * self._file.scales[0] + self._file.offsets[0]) * self._unit_m
        values[(values < _LOWEST_M) | (values > _HIGHEST_M)] = np.nan
        block[row_places, col_places] = values.take(rows - rows[0], 0).take(cols - cols[0], 1)
        return block


@lru_cache(1)
def _bridges(path: str, _stamp: str) -> Callable[[int, int, int], Array]:
    """Bridged blocks are slow to make, so all grids of one file share them."""
    from swathd.pipeline.geometry.voids import Pyramid, warm_up  # other grids need no numba

    warm_up()
    pyramid = Pyramid(path)

    @lru_cache(_BRIDGED_BLOCKS)
    def block(col: int, row: int, step: int) -> Array:
        rows, cols = (range(start * BLOCK, (start + 1) * BLOCK + 1) for start in (row, col))
        return pyramid.bridged(step.bit_length() - 1, rows, cols, from_rims=True)

    return block


def _overlap(start: int, size: int) -> tuple[Array, slice]:
    """The cells of a block that are in the file, and their places. The edge is repeated once, to reach the border."""
    first, stop = max(start, -1), min(start + BLOCK + 1, size + 1 if size else -1)
    return np.clip(np.arange(first, stop), 0, max(size - 1, 0)), slice(first - start, stop - start)


def bilinear(grid: Array, cols: Array, rows: Array) -> Array:
    left, top = np.clip(cols.astype(int), 0, grid.shape[1] - 2), np.clip(rows.astype(int), 0, grid.shape[0] - 2)
    right, down = cols - left, rows - top
    upper = grid[top, left] * (1 - right) + grid[top, left + 1] * right
    lower = grid[top + 1, left] * (1 - right) + grid[top + 1, left + 1] * right
    values: Array = upper * (1 - down) + lower * down
    return values


def describe_extent(lat_deg: Array, lon_deg: Array) -> str:
    return (
        f"latitudes {np.nanmin(lat_deg):.4f} to {np.nanmax(lat_deg):.4f}, "
        f"longitudes {np.nanmin(lon_deg):.4f} to {np.nanmax(lon_deg):.4f}"
    )
