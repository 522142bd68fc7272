"""Small pictures of a view's raw samples, each with its own contrast."""

import io

import numpy as np
from PIL import Image

from swathd.pipeline.arrays import Array
from swathd.pipeline.errors import StripError
from swathd.pipeline.radiometry.flatfield import flatfield_of
from swathd.pipeline.strips.cube import Cube
from swathd.pipeline.strips.strip import Strip

STRETCH_PERCENT = 0.02, 99.98  # a target of a few pixels is often the brightest thing there, and must keep its shape
MIDDLE_GREY = 0.35  # ground that such a target leaves darker than this is lifted
LEAST_EXPONENT = 0.5


def sample(strip: Strip, view: str, band: int, lines: Array, pixels: Array) -> Array:
    """One band at fractional places, after any flat field. NaN where the place is, or the sample is not finite."""
    cube, seen, values = strip.cube(view), np.isfinite(lines), np.full(lines.shape, np.nan)
    if not seen.any():
        return values
    places = np.clip([lines[seen], pixels[seen]], 0, [[cube.lines - 1], [cube.pixels - 1]])
    low, high = np.floor(places).astype(int), np.ceil(places).astype(int)
    first, stop = low.min(1, keepdims=True), high.max(1, keepdims=True) + 1
    whole, columns = _mapped(cube)[first[0, 0] : stop[0, 0], band], slice(first[1, 0], stop[1, 0])
    window = whole[:, columns].astype(np.float32)
    if flatfield := flatfield_of(strip.config.view(view)):
        for row, line in zip(window, whole, strict=True):
            row[:] = flatfield.apply(np.array([[line]], cube.dtype), True, [band], cube.bits)[0, 0, columns]
    window[np.isinf(window)] = np.nan
    (top, left), (bottom, right), (down, across) = low - first, high - first, places - low
    upper, lower = (window[row, left] * (1 - across) + window[row, right] * across for row in (top, bottom))
    values[seen] = upper * (1 - down) + lower * down
    return values


def png(planes: list[Array]) -> bytes:
    """One plane as grey, or three as colour. It is transparent where any is NaN."""
    values = np.dstack(planes)
    known = np.isfinite(values).all(2)
    shown, file = np.zeros((*known.shape, 4), np.uint8), io.BytesIO()
    if known.any():
        black, white = np.percentile(values[known], STRETCH_PERCENT, 0)
        shades = ((values[known] - black) / np.where(white > black, white - black, 1)).clip(0, 1)
        exponent = np.log(MIDDLE_GREY) / np.log(np.clip(np.median(shades), 1e-3, MIDDLE_GREY))
        shown[known, :3] = np.round(255 * shades ** max(exponent, LEAST_EXPONENT))
        shown[known, 3] = 255
    Image.fromarray(shown).save(file, "PNG", compress_level=1)
    return file.getvalue()


def _mapped(cube: Cube) -> Array:
    """(line, band, pixel). `Cube.read` would fetch whole lines, which in a hyperspectral cube is far too much."""
    sizes = {"l": cube.lines, "b": cube.bands, "p": cube.pixels}
    order = {"bil": "lbp", "bip": "lpb", "bsq": "blp"}[cube.layout.interleave]
    shape = tuple(sizes[axis] for axis in order)
    try:
        samples = np.memmap(cube.path, cube.layout.sample_type, "r", cube.layout.offset, shape)
    except (OSError, ValueError) as error:
        raise StripError(f"{cube.path} can no longer be read: {error}") from None
    return np.asarray(samples).transpose([order.index(axis) for axis in "lbp"])
