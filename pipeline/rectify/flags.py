"""The quality mask: which raw samples are in doubt, and the file that shows where on the map they went."""

from enum import IntFlag
from pathlib import Path

import numpy as np

from swathd.pipeline.arrays import Array
from swathd.pipeline.config.limits import Limits
from swathd.pipeline.geometry.rays import Stations
from swathd.pipeline.lines import Quality
from swathd.pipeline.navigation.records import Accuracy
from swathd.pipeline.radiometry.flatfield import flatfield_of, full_scale
from swathd.pipeline.rectify.geotiff import GeoTiff
from swathd.pipeline.rectify.sweeps import Scanner
from swathd.pipeline.rectify.tiles import Grid, Key, Tile
from swathd.pipeline.strips.cube import Cube


class PixelFlag(IntFlag):
    """Zero is a good pixel. 16 is kept for hidden ground."""

    SATURATED = 1
    FILLED = 2
    POOR_TIME = 4
    POOR_POSE = 8


VERSION = 1
_SATURATED_SHARE = 0.99  # of full scale, as in grading
_POORLY_POSED = Quality.ALIGNING | Quality.HEIGHT_DATUM_UNKNOWN | Quality.NOT_GEOREFERENCED | Quality.BACKUP_UNIT
_WORDS = dict(zip(PixelFlag, ("saturated", "filled", "poorly timed", "poorly posed"), strict=True))


def quality_path(image: Path) -> Path:
    return image.with_suffix(".quality.tif")


class UnitDoubts:
    """The GPS seconds in which a navigation unit put its own error over the limits."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._seconds: set[int] = set()

    def take(self, accuracy: Accuracy) -> None:
        if any(m > self._limits.position_m for m in (accuracy.horizontal_m, accuracy.vertical_m)) or any(
            deg > self._limits.attitude_deg for deg in (accuracy.roll_deg, accuracy.pitch_deg, accuracy.heading_deg)
        ):
            self._seconds.add(accuracy.gps_ns // 10**9)

    def at(self, gps_ns: Array) -> Array:
        """A second next to one in doubt is in doubt too, as many units report only once a second."""
        seconds, places = np.unique(gps_ns // 10**9, return_inverse=True)
        doubts: Array = np.array([not self._seconds.isdisjoint((s - 1, s, s + 1)) for s in seconds.tolist()])[places]
        return doubts


class Flagger:
    """Flags the raw samples of a scanner. `pixel_m` is how far a line may be misplaced by its time."""

    def __init__(self, scanner: Scanner, cube: Cube, limits: Limits, pixel_m: float, doubts: UnitDoubts) -> None:
        self._ccds, self._limits, self._pixel_m, self._doubts = (
            [bands for _, bands in scanner.ccds],
            limits,
            pixel_m,
            doubts,
        )
        self._saturated = _SATURATED_SHARE * full_scale(cube.dtype, cube.bits)
        flatfield = flatfield_of(scanner.view)
        filled = flatfield.filled[scanner.bands] if flatfield else np.zeros((len(scanner.bands), cube.pixels), bool)
        self._of_detectors = [_where(filled[bands].any(0), PixelFlag.FILLED) for bands in self._ccds]

    def flags(self, lines: Array, bil: bool, poses: Array) -> list[Array]:
        """For each CCD line: (line, pixel, 1)."""
        of_lines, planes = self._of_lines(poses)[:, None], lines if bil else lines.swapaxes(1, 2)
        flags = []
        for bands, of_detectors in zip(self._ccds, self._of_detectors, strict=True):
            if len(bands) == planes.shape[1] > 8:
                brightest = np.fmax.reduce(planes, 1)
            else:  # numpy is slow along a short axis
                brightest = planes[:, bands[0]].copy()
                for band in bands[1:]:
                    np.fmax(brightest, planes[:, band], brightest)
            flags.append(
                (_where(brightest >= self._saturated, PixelFlag.SATURATED) | of_detectors | of_lines)[..., None]
            )
        return flags

    def tags(self) -> dict[str, str]:
        limits = self._limits
        meanings = (
            f"a band is within {1 - _SATURATED_SHARE:.0%} of full scale",
            "a bad detector was filled from its neighbours",
            f"the time is uncertain by over {limits.sync_ms:g} ms, or by over {self._pixel_m:.3g} m of flight",
            "the unit was aligning, a backup or gyros alone, its height had no known datum, or it put its own error "
            f"over {limits.position_m:g} m or {limits.attitude_deg:g} degrees",
        )
        described = zip(_WORDS.items(), meanings, strict=True)
        tags = {f"SWATHD_FLAG_{flag.value}": f"{word}: {meaning}" for (flag, word), meaning in described}
        return tags | {"SWATHD_QUALITY_VERSION": str(VERSION)}

    def _of_lines(self, poses: Array) -> Array:
        timed = poses["flags"] & Quality.NO_TIME.value == 0
        known = poses[timed & (poses["flags"] & Quality.NO_POSE.value == 0)]
        allowed_s = self._limits.sync_ms / 1e3
        if len(known) > 1 and (span_ns := np.ptp(known["gps_ns"])):
            flown_m = np.linalg.norm(np.diff(Stations.of(known[[0, -1]], np.zeros(3)).centres, axis=0))
            allowed_s = min(allowed_s, self._pixel_m * span_ns / 1e9 / max(flown_m, 1e-9))
        poor_pose = (poses["flags"] & _POORLY_POSED.value != 0) | (timed & self._doubts.at(poses["gps_ns"]))
        flags: Array = _where(timed & (poses["sigma_s"] > allowed_s), PixelFlag.POOR_TIME)
        flags |= _where(poor_pose, PixelFlag.POOR_POSE)
        return flags


class QualityMask(GeoTiff):
    def __init__(self, path: Path, grid: Grid, size: tuple[int, int]) -> None:
        super().__init__(path, grid, (*size, 1), np.dtype("u1"), "deflate")
        self._counts: dict[Key, list[int]] = {}

    def write(self, key: Key, tile: Tile) -> None:
        super().write(key, tile)
        if key.level == 0:
            planes = tile.covered, *(tile.samples & flag.value for flag in PixelFlag)
            self._counts[key] = [int(np.count_nonzero(plane)) for plane in planes]

    def summary(self) -> str:
        seen, *counts = np.reshape(list(self._counts.values()), (-1, 1 + len(PixelFlag))).sum(0).tolist()
        shares = (f"{word} {_share(count, seen)}" for word, count in zip(_WORDS.values(), counts, strict=True))
        return f"of {seen:,.0f} pixels: {', '.join(shares)}"


def keep_flags(parent: Tile, key: Key, child: Tile) -> None:
    """As `Tile.take_quarter`, but a coarse pixel has every flag of its four."""
    half = len(parent.samples) // 2
    quarter = tuple(slice((place & 1) * half, (place & 1) * half + half) for place in (key.row, key.col))
    for coarse, fine in ((parent.samples, child.samples), (parent.covered, child.covered)):
        rows = fine[::2] | fine[1::2]
        coarse[quarter] = rows[:, ::2] | rows[:, 1::2]


def _where(marked: Array, flag: PixelFlag) -> Array:
    flags: Array = marked.view(np.uint8) * np.uint8(flag.value)
    return flags


def _share(count: int, seen: int) -> str:
    return "none" if not count else "under 0.01%" if count < 1e-4 * seen else f"{count / seen:.2%}"
