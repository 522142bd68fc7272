"""Finished tiles into a GeoTIFF, with its overviews made on the way while the tiles are still in the cache."""

import threading

from swathd.pipeline.rectify.geotiff import GeoTiff
from swathd.pipeline.rectify.tiles import Key, Tile


class Overviews:
    """Holds only the coarser tiles near the aircraft. Threads may `put` different tiles at once."""

    def __init__(self, tiff: GeoTiff) -> None:
        self._tiff, self._lock = tiff, threading.Lock()
        self._open: dict[Key, tuple[Tile, set[Key]]] = {}  # with the quarters that are full

    def put(self, key: Key, tile: Tile) -> None:
        if not self._tiff.holds(key):
            return
        if key.level == 0 and (earlier := self._tiff.read(key)):
            tile.cover_with(earlier)
        self._tiff.write(key, tile)
        above = key.above()
        if not self._tiff.holds(above):
            return
        with self._lock:
            if above not in self._open:
                shape = self._tiff.grid.size, self._tiff.shape[2], self._tiff.dtype
                self._open[above] = self._tiff.read(above) or Tile.blank(*shape), set()
            parent, full = self._open[above]
        parent.take_quarter(key, tile)
        if tile.covered.all():
            with self._lock:
                full.add(key)
                if len(full) < 4:
                    return
                del self._open[above]
            self.put(above, parent)

    def keep_above(self, keys: list[Key]) -> None:
        """Write every tile that is over none of these. No thread may `put` meanwhile."""
        needed = set(keys)
        for level in range(1, self._tiff.levels):
            needed = {key.above() for key in needed}
            for key in [key for key in self._open if key.level == level and key not in needed]:
                self.put(key, self._open.pop(key)[0])
