"""A tiled GeoTIFF with a mask and overviews, written tile by tile in any order and from any thread.

The tiles are appended here, because GDAL would copy each one twice, compress under one lock, and read
the whole image again for the overviews.
"""

import struct
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import zstandard
from isal import isal_zlib

from swathd.pipeline.arrays import Array
from swathd.pipeline.exports import tiff_tags as tiff
from swathd.pipeline.exports.pending import Pending
from swathd.pipeline.exports.tiff_tags import Tags, tags_of
from swathd.pipeline.rectify.tiles import Grid, Key, Tile

Codec = Callable[[Any], Any]
COMPRESSIONS: dict[str, tuple[int, Codec, Codec]] = {
    "none": (1, memoryview, bytes),
    "deflate": (8, isal_zlib.compress, isal_zlib.decompress),
    "zstd": (50000, lambda data: zstandard.compress(data, 1), zstandard.decompress),
}
Place = tuple[int, int]  # offset and length in the file

_HEADER_BYTES = 16
_RELEASE_BYTES = 32 << 20  # recycled pages cost less CPU than fresh ones, and the strip stays in the cache


class GeoTiff:
    """The image starts at the grid's origin. The file appears under its name only when `finish` has made it whole."""

    def __init__(
        self, path: Path, grid: Grid, shape: tuple[int, int, int], dtype: np.dtype[np.generic], compression: str
    ) -> None:
        self.path, self.grid, self.shape, self.dtype = path, grid, shape, dtype
        self.levels = 1 + ((max(shape[:2]) - 1) // grid.size).bit_length()
        self._code, self._compress, self._expand = COMPRESSIONS[compression]
        self._predict = compression != "none" and dtype.kind != "f"
        self._file = Pending(path)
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
        samples_at, mask_at = (self._file.read(*place) for place in self._places[key])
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
        colour: bool = False,
    ) -> None:
        crs_wkt = self.grid.projection.crs.to_wkt() if georeferenced else None
        described = tiff.described(crs_wkt, self.grid.transform, self.dtype, bands, metadata, wavelengths_nm, colour)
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
                    tags |= tags_of({tiff.KIND: 4 + (level > 0)}, tiff.LONG)
                    tags |= tags_of({tiff.BITS: 1, tiff.SAMPLES: 1, tiff.PHOTOMETRIC: 4, tiff.COMPRESSION: 8})
                else:
                    tags |= tags_of({tiff.COMPRESSION: self._code, **({tiff.PREDICTOR: 2} if self._predict else {})})
                    tags |= {
                        n: tag
                        for n, tag in described.items()
                        if n in tiff.OF_SAMPLES or (n >= tiff.FIRST_GEO_TAG and not level)
                    }
                following = self._append_directory(tags, following, big)
        header = (
            struct.pack("<2sHHHQ", b"II", 43, 8, 0, following) if big else struct.pack("<2sHI", b"II", 42, following)
        )
        self._file.write(header, 0)
        self._file.publish()

    def close(self) -> None:
        self._file.close()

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
        self._file.write(rest, offset)
        if offset // _RELEASE_BYTES != (offset + len(rest)) // _RELEASE_BYTES:
            self._file.release(offset)
        return offset, len(rest)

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
        tags = tags_of(
            {
                tiff.KIND: level > 0,
                tiff.WIDTH: width,
                tiff.HEIGHT: height,
                tiff.TILE_WIDTH: size,
                tiff.TILE_HEIGHT: size,
            },
            tiff.LONG,
        )
        tags |= tags_of({tiff.OFFSETS: places[..., 0], tiff.LENGTHS: places[..., 1]}, tiff.LONG8 if big else tiff.LONG)
        return tags | tags_of({tiff.PLANAR: 1})

    def _append_directory(self, tags: Tags, following: int, big: bool) -> int:
        word, width = ("Q", 8) if big else ("I", 4)
        entries = [struct.pack("<Q" if big else "<H", len(tags))]
        for number, (kind, count, value) in sorted(tags.items()):
            inline = value if len(value) <= width else struct.pack(f"<{word}", self._append(value)[0])
            entries.append(struct.pack(f"<HH{word}{width}s", number, kind, count, inline))
        return self._append(b"".join(entries) + struct.pack(f"<{word}", following))[0]
