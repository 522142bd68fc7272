"""TIFF tags as bytes. GDAL supplies those that describe an image, so the georeferencing is its own."""

import struct
from collections.abc import Sequence
from typing import Any

import numpy as np
from rasterio import Affine
from rasterio.io import MemoryFile

Tags = dict[int, tuple[int, int, bytes]]  # number: type, count, value

SHORT, LONG, LONG8 = 3, 4, 16
KIND, WIDTH, HEIGHT, BITS, COMPRESSION, PHOTOMETRIC, SAMPLES = 254, 256, 257, 258, 259, 262, 277
PLANAR, PREDICTOR, TILE_WIDTH, TILE_HEIGHT, OFFSETS, LENGTHS = 284, 317, 322, 323, 324, 325
OF_SAMPLES = (BITS, PHOTOMETRIC, SAMPLES, 338, 339, 42113)  # the last is GDAL's no-data, which absent tiles read as
FIRST_GEO_TAG = 33550
_TYPES = {2: "u1", SHORT: "<u2", LONG: "<u4", 12: "<f8", LONG8: "<u8"}
_NOWHERE = 'LOCAL_CS["Not georeferenced",UNIT["metre",1]]'


def tags_of(values: dict[int, Any], kind: int = SHORT) -> Tags:
    return {number: (kind, np.size(value), np.array(value, _TYPES[kind]).tobytes()) for number, value in values.items()}


def described(
    crs_wkt: str | None,
    transform: Affine,
    dtype: np.dtype[np.generic],
    bands: Sequence[str],
    metadata: dict[str, str],
    wavelengths_nm: Sequence[float] = (),
    colour: bool = False,
    units: Sequence[str] = (),
    nodata: float | None = None,
) -> Tags:
    """The tags that GDAL gives an image of one pixel at this place. `colour` shows bands of any name as RGB."""
    colour = colour or [band.lower() for band in bands[:3]] == ["red", "green", "blue"]
    with MemoryFile() as memory:
        with memory.open(
            driver="GTiff",
            width=1,
            height=1,
            count=len(bands),
            dtype=dtype,
            crs=crs_wkt or _NOWHERE,
            transform=transform,
            nodata=nodata,
            photometric="RGB" if colour else "MINISBLACK",
            alpha="UNSPECIFIED",
            endianness="LITTLE",
        ) as model:
            model.descriptions = bands
            for band, unit in enumerate(units, 1):
                model.set_band_unit(band, unit)
            model.update_tags(**metadata)
            for band, wavelength_nm in enumerate(wavelengths_nm, 1):
                model.update_tags(band, wavelength=wavelength_nm, wavelength_units="Nanometers")
        return _read_tags(bytes(memory.getbuffer()))


def _read_tags(tiff: bytes) -> Tags:
    (start,), tags = struct.unpack_from("<I", tiff, 4), {}
    for index in range(struct.unpack_from("<H", tiff, start)[0]):
        entry = start + 2 + 12 * index
        number, kind, count, offset = struct.unpack_from("<HHII", tiff, entry)
        if kind in _TYPES:
            length = count * np.dtype(_TYPES[kind]).itemsize
            tags[number] = kind, count, tiff[entry + 8 if length <= 4 else offset :][:length]
    return tags
