"""The orthophotos that a mosaic is drawn from, read a window at a time."""

import threading
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import rasterio
from rasterio.features import geometry_mask
from shapely.geometry.base import BaseGeometry

from swathd.pipeline.arrays import Array
from swathd.pipeline.mosaic.swath import Track
from swathd.pipeline.mosaic.windows import Window
from swathd.pipeline.rectify.flags import quality_path

_MASKING = threading.Lock()  # rasterio hides a warning of its own in a way that threads undo for each other


class Holes(NamedTuple):
    gaps: BaseGeometry  # about ground that no source reaches
    shadows: BaseGeometry  # about ground that is hidden from them

    @property
    def area(self) -> BaseGeometry:
        return self.gaps.union(self.shadows)


@dataclass(frozen=True)
class Source:
    number: int  # its value in the map of sources, from 1
    image: Path
    track: Track
    floats: bool
    fills: Holes | None = None  # for a view that only fills holes: where it may

    def read(self, window: Window) -> Array:
        """(band, row, column)"""
        return _read(self.image, window, mask=False)

    def flags(self, window: Window) -> Array:
        flags: Array = _read(quality_path(self.image), window, mask=False)[0]
        return flags

    def covered(self, window: Window) -> Array:
        """A pixel that is NaN in every band counts as not seen, so that a neighbour fills it."""
        covered: Array = _read(self.image, window, mask=True)[0] > 0
        if self.floats and covered.any():
            covered &= ~np.isnan(np.fmax.reduce(self.read(window)))
        return covered


def inside(area: BaseGeometry, window: Window) -> Array:
    if not area.intersects(window.outline):
        return np.zeros(window.shape, bool)
    with _MASKING:
        pixels: Array = geometry_mask([area], window.shape, window.transform, invert=True)
    return pixels


def extent(path: Path, pixel: float) -> Window:
    with rasterio.open(path) as image:
        return _extent(image, pixel)


def _extent(image: rasterio.DatasetReader, pixel: float) -> Window:
    col, row = round(image.transform.c / pixel), round(-image.transform.f / pixel)
    return Window(col, row, image.width, image.height, pixel)


def _read(path: Path, window: Window, mask: bool) -> Array:
    """Zero beyond the image."""
    # Else GDAL lists the folder, with its thousands of parts, for every window.
    with rasterio.Env(GDAL_DISABLE_READDIR_ON_OPEN="EMPTY_DIR"), rasterio.open(path) as image:
        whole = _extent(image, window.pixel)
        values = np.zeros((1 if mask else image.count, *window.shape), np.uint8 if mask else image.dtypes[0])
        if part := window.within(whole):
            where, out = rasterio.windows.Window.from_slices(*part.slices(whole)), values[:, *part.slices(window)]
            if mask:
                out[0] = image.read_masks(1, window=where)
            else:
                image.read(window=where, out=out)
        return values
