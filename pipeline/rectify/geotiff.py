"""A tiled GeoTIFF with a mask and overviews, written tile by tile in any order and from any thread.

GDAL supplies the tags, so the georeferencing is its own. The tiles are appended here, because GDAL would copy
each one twice, compress under one lock, and read the whole image again for the overviews.
"""

import os
import struct
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import zstandard
from isal import isal_zlib
from rasterio import Affine
from rasterio.io import MemoryFile

from swathd.pipeline.arrays import Array
from swathd.pipeline.rectify.tiles import Grid, Key, Tile

Codec = Callable[[Any], Any]
COMPRESSIONS: dict[str, tuple[int, Codec, Codec]] = {
    "none": (1, memoryview, bytes),
    "deflate": (8, isal_zlib.compress, isal_zlib.decompress),
    "zstd": (50000, lambda data: zstandard.compress(data, 1), zstandard.decompress),
}
Tags = dict[int, tuple[int, int, bytes]]  # number: type, count, value
Place = tuple[int, int]  # offset and length in the file

_SHORT, _LONG, _LONG8 = 3, 4, 16
_TYPES = {2: "u1", _SHORT: "<u2", _LONG: "<u4", 12: "<f8", _LONG8: "<u8"}
_KIND, _WIDTH, _HEIGHT, _BITS, _COMPRESSION, _PHOTOMETRIC, _SAMPLES = 254, 256, 257, 258, 259, 262, 277
_PLANAR, _PREDICTOR, _TILE_WIDTH, _TILE_HEIGHT, _OFFSETS, _LENGTHS = 284, 317, 322, 323, 324, 325
_OF_SAMPLES = (_BITS, _PHOTOMETRIC, _SAMPLES, 338, 339)
_FIRST_GEO_TAG = 33550
_HEADER_BYTES = 16
_NOWHERE = 'LOCAL_CS["Not georeferenced",UNIT["metre",1]]'


class GeoTiff:
    """The image starts at the grid's origin. The file appears under its name only when `finish` has made it whole."""

    def __init__(
        self, path: Path, grid: Grid, shape: tuple[int, int, int], dtype: np.dtype[np.generic], compression: str
    ) -> None:
        self.path, self.grid, self.shape, self.dtype = path, grid, shape, dtype
        self.levels = 1 + ((max(shape[:2]) - 1) // grid.size).bit_length()
        self._code, self._compress, self._expand = COMPRESSIONS[compression]
        self._predict = compression != "none" and dtype.kind != "f"
        self._partial = path.with_name(f"{path.name}.part")
        self._descriptor = os.open(self._partial, os.O_RDWR | os.O_CREAT | os.O_TRUNC, 0o666)
        self._end, self._lock = _HEADER_BYTES, threading.Lock()
        self._places: dict[Key, tuple[Place, Place]] = {}
        self._full_mask = self._append_mask(np.ones((grid.size, grid.size), bool))

    def holds(self, key: Key) -> bool:
        rows, cols = self._tiles(key.level)
        return key.level < self.levels and 0 <= key.col < cols and 0 <= key.row < rows

    def write(self, key: Key, tile: Tile) -> None:
        mask = self._full_mask if tile.covered.all() else self._append_mask(tile.covered)
        self._places[key] = self._append_samples(tile.samples), mask

    def read(self, key: Key) -> Tile | None:
        """A tile written earlier, for ground that the strip comes back to."""
        if key not in self._places:
            return None
        samples_at, mask_at = (os.pread(self._descriptor, length, offset) for offset, length in self._places[key])
        size = self.grid.size
        samples = np.frombuffer(self._expand(samples_at), self.dtype).reshape(size, size, -1)
        covered = np.unpackbits(np.frombuffer(isal_zlib.decompress(mask_at), np.uint8)).reshape(size, size).view(bool)
        return Tile(samples.cumsum(1, self.dtype) if self._predict else samples.copy(), covered)

    def finish(
        self,
        bands: list[str],
        metadata: dict[str, str],
        wavelengths_nm: tuple[float, ...] = (),
        georeferenced: bool = True,
    ) -> None:
        described = self._described(bands, metadata, wavelengths_nm, georeferenced)
        blank = Tile.blank(self.grid.size, self.shape[2], self.dtype)
        absent = self._append_samples(blank.samples), self._append_mask(blank.covered)
        big = self._end + 64 * int(np.prod(self._tiles(0))) + 2**24 > 2**32
        following = 0
        for level in reversed(range(self.levels)):
            places = np.full((*self._tiles(level), 2, 2), absent, np.uint64)
            for key, place in self._places.items():
                if key.level == level:
                    places[key.row, key.col] = place
            for mask in (True, False):
                tags = self._layout(level, places[:, :, int(mask)], big)
                if mask:
                    tags |= _tags({_KIND: 4 + (level > 0)}, _LONG)
                    tags |= _tags({_BITS: 1, _SAMPLES: 1, _PHOTOMETRIC: 4, _COMPRESSION: 8})
                else:
                    tags |= _tags({_COMPRESSION: self._code, **({_PREDICTOR: 2} if self._predict else {})})
                    tags |= {
                        n: tag
                        for n, tag in described.items()
                        if n in _OF_SAMPLES or (n >= _FIRST_GEO_TAG and not level)
                    }
                following = self._append_directory(tags, following, big)
        header = (
            struct.pack("<2sHHHQ", b"II", 43, 8, 0, following) if big else struct.pack("<2sHI", b"II", 42, following)
        )
        os.pwrite(self._descriptor, header, 0)
        self._partial.replace(self.path)
        self.path.with_name(f"{self.path.name}.aux.xml").unlink(missing_ok=True)  # statistics of an earlier image

    def close(self) -> None:
        os.close(self._descriptor)
        self._partial.unlink(missing_ok=True)

    def _size(self, level: int) -> tuple[int, int]:
        return -(-self.shape[0] >> level), -(-self.shape[1] >> level)

    def _tiles(self, level: int) -> tuple[int, int]:
        height, width = self._size(level)
        return -(-height // self.grid.size), -(-width // self.grid.size)

    def _append(self, data: Any) -> Place:
        rest = memoryview(data).cast("B")
        with self._lock:
            offset = self._end
            self._end += len(rest) + len(rest) % 2
        place = offset, len(rest)
        while rest:
            try:
                written = os.pwrite(self._descriptor, rest, offset)
            except OSError as error:
                raise OSError(error.errno, error.strerror, str(self.path)) from None
            rest, offset = rest[written:], offset + written
        return place

    def _append_samples(self, samples: Array) -> Place:
        if self._predict:
            steps = samples.copy()
            steps[:, 1:] -= samples[:, :-1]
            samples = steps
        return self._append(self._compress(samples.reshape(-1).view(np.uint8)))

    def _append_mask(self, covered: Array) -> Place:
        return self._append(isal_zlib.compress(np.packbits(covered).tobytes()))

    def _layout(self, level: int, places: Array, big: bool) -> Tags:
        (height, width), size = self._size(level), self.grid.size
        tags = _tags({_KIND: level > 0, _WIDTH: width, _HEIGHT: height, _TILE_WIDTH: size, _TILE_HEIGHT: size}, _LONG)
        tags |= _tags({_OFFSETS: places[..., 0], _LENGTHS: places[..., 1]}, _LONG8 if big else _LONG)
        return tags | _tags({_PLANAR: 1})

    def _append_directory(self, tags: Tags, following: int, big: bool) -> int:
        word, width = ("Q", 8) if big else ("I", 4)
        entries = [struct.pack("<Q" if big else "<H", len(tags))]
        for number, (kind, count, value) in sorted(tags.items()):
            inline = value if len(value) <= width else struct.pack(f"<{word}", self._append(value)[0])
            entries.append(struct.pack(f"<HH{word}{width}s", number, kind, count, inline))
        return self._append(b"".join(entries) + struct.pack(f"<{word}", following))[0]

    def _described(
        self, bands: list[str], metadata: dict[str, str], wavelengths_nm: tuple[float, ...], georeferenced: bool
    ) -> Tags:
        """The tags that GDAL gives an image of one pixel at the same place."""
        pixel, (east, north) = self.grid.span(0) / self.grid.size, self.grid.origin
        colour = [band.lower() for band in bands[:3]] == ["red", "green", "blue"]
        with MemoryFile() as memory:
            with memory.open(
                driver="GTiff",
                width=1,
                height=1,
                count=len(bands),
                dtype=self.dtype,
                crs=self.grid.projection.crs.to_wkt() if georeferenced else _NOWHERE,
                transform=Affine(pixel, 0, east, 0, -pixel, north),
                photometric="RGB" if colour else "MINISBLACK",
                alpha="UNSPECIFIED",
                endianness="LITTLE",
            ) as model:
                model.descriptions = bands
                model.update_tags(**metadata)
                for band, wavelength_nm in enumerate(wavelengths_nm, 1):
                    model.update_tags(band, wavelength=wavelength_nm, wavelength_units="Nanometers")
            return _read_tags(bytes(memory.getbuffer()))


def _tags(values: dict[int, Any], kind: int = _SHORT) -> Tags:
    return {number: (kind, np.size(value), np.array(value, _TYPES[kind]).tobytes()) for number, value in values.items()}


def _read_tags(tiff: bytes) -> Tags:
    (start,), tags = struct.unpack_from("<I", tiff, 4), {}
    for index in range(struct.unpack_from("<H", tiff, start)[0]):
        entry = start + 2 + 12 * index
        number, kind, count, offset = struct.unpack_from("<HHII", tiff, entry)
        if kind in _TYPES:
            length = count * np.dtype(_TYPES[kind]).itemsize
            tags[number] = kind, count, tiff[entry + 8 if length <= 4 else offset :][:length]
    return tags
