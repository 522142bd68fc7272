"""What one view saw of the ground and how it was flown, taken in piece by piece and kept thin."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import shapely
from numpy.lib.stride_tricks import sliding_window_view
from shapely.geometry import LineString, MultiPolygon, Polygon

from swathd.pipeline.arrays import Array
from swathd.pipeline.config.limits import Limits
from swathd.pipeline.config.model import Config
from swathd.pipeline.geometry.earth import ecef_under, ned_to_ecef, up_at
from swathd.pipeline.geometry.optics import Optics
from swathd.pipeline.geometry.rays import pixel_to_ground
from swathd.pipeline.geometry.terrain import Terrain
from swathd.pipeline.lines import POSE, Quality
from swathd.pipeline.strips.cube import Cube
from swathd.pipeline.survey.outlines import Axes, polygons

UNPLACED = (Quality.NO_TIME | Quality.NO_POSE | Quality.ALIGNING | Quality.NOT_GEOREFERENCED).value
MOMENT_NS = 250_000_000
_PLACES = ("aircraft", "first", "last")  # longitude and latitude; the last two are where the view's middle looked
_VALUES = "height_m", "ground_m", "pixel_m", "step_m", "crab_deg", "tilt_deg", "sync_ms", "saturation_percent"
MOMENT = np.dtype([("gps_ns", "i8"), *((name, "f8", 2) for name in _PLACES), *((name, "f4") for name in _VALUES)])
_EDGE_EVERY_NS = 20_000_000  # follows an airframe that shakes at 20 Hz
_MAX_EDGE_POINTS = 1500  # of all runs, so that judging a long strip takes no longer than a short one
_MAX_RUNS = 100
_END_POINTS = 33  # across a first or last line, which the terrain bends
_CONTEXT = 8  # lines that tell the usual time between two


@dataclass
class _Run:
    """Good lines without a break."""

    first: Array  # of one POSE
    last: Array
    left: Array
    right: Array

    @property
    def duration_ns(self) -> int:
        return int(self.last["gps_ns"][0] - self.first["gps_ns"][0])


class Swath:
    def __init__(self, config: Config, view: str, terrain: Terrain, limits: Limits) -> None:
        self.optics = Optics(config.view(view), config.mount)
        self.lines = 0  # taken so far
        self._terrain, self._limits, self._yaw_deg = terrain, limits, config.mount.boresight_deg[2]
        self._axes: Axes | None = None
        self._moments = [np.empty(0, MOMENT)]
        self._runs: list[_Run] = []
        self._tail = np.empty(0, POSE)
        self._tolerance_m = 0.25

    @property
    def moments(self) -> Array:
        """A MOMENT for each quarter of a second, with the worst that happened in it."""
        return np.concatenate(self._moments)

    def take(self, poses: Array, cube: Cube) -> None:
        """The poses of the next lines."""
        placed = np.flatnonzero(poses["flags"] & UNPLACED == 0)
        lines, poses, self.lines = self.lines + placed, poses[placed], self.lines + len(poses)
        if len(poses):
            self._axes = self._axes or Axes((poses["lat_deg"][0], poses["lon_deg"][0]))
            self._moments.append(self._summarise(poses, lines, cube))
            self._trace(poses[~(poses["sigma_s"] * 1e3 > self._limits.sync_ms)], self._axes)

    def outlines(self, axes: Axes) -> tuple[MultiPolygon, MultiPolygon]:
        """The ground seen; and that which would have been, without the breaks."""
        if not (self._runs and (own := self._axes)):
            return MultiPolygon(), MultiPolygon()

        def outline(runs: list[_Run]) -> MultiPolygon:
            across = np.linspace(-0.5, self.optics.pixels - 0.5, _END_POINTS)
            start, end = self._ground(np.concatenate([runs[0].first, runs[-1].last]), across, own)
            left, right = np.vstack([run.left for run in runs]), np.vstack([run.right for run in runs])
            start, end = (self._thinned(each[np.isfinite(each).all(1)]) for each in (start, end))
            return polygons(Polygon(axes.metres(own.degrees(np.vstack([left, end, right[::-1], start[::-1]])))))

        seen = polygons(shapely.union_all([outline([run]) for run in self._runs]))
        return seen, outline(self._runs) if len(self._runs) > 1 else seen

    def _ground(self, poses: Array, pixels: Array, axes: Axes) -> Array:
        """Shaped (line, pixel, 2)."""
        ground = pixel_to_ground(self.optics, poses[:, None], pixels, self._terrain)
        lon_lat = np.column_stack([ground.lon_deg.ravel(), ground.lat_deg.ravel()])
        found = np.isfinite(lon_lat).all(1)
        lon_lat[found] = axes.metres(lon_lat[found])
        return lon_lat.reshape(len(poses), len(pixels), 2)

    def _trace(self, good: Array, axes: Axes) -> None:
        known, poses = len(self._tail), np.concatenate([self._tail, good])
        self._tail = poses[-_CONTEXT:].copy()
        if not len(good) or len(poses) < 2:
            return
        steps_ns = np.diff(poses["gps_ns"])
        usual_ns = np.median(sliding_window_view(np.pad(steps_ns, _CONTEXT // 2, "reflect"), _CONTEXT + 1), axis=1)
        broken = (steps_ns < 0) | (steps_ns > (self._limits.bridged_lines + 1.5) * usual_ns)
        poses, broken = poses[max(known - 1, 0) :], broken[max(known - 1, 0) :]
        chosen = np.diff(poses["gps_ns"] // _EDGE_EVERY_NS, prepend=0) != 0
        chosen |= np.append(broken, True) | np.append(True, broken)
        poses, runs = poses[chosen], np.append(0, np.cumsum(broken))[chosen]
        edges = self._ground(poses, np.array([-0.5, self.optics.pixels - 0.5]), axes)
        skyward = np.isnan(edges.sum((1, 2)))
        cuts = np.flatnonzero((np.diff(runs) != 0) | skyward[1:] | skyward[:-1]) + 1
        for start, stop in pairwise([0, *cuts, len(poses)]):
            if stop - start < 2:
                continue
            first, last = poses[start : start + 1].copy(), poses[stop - 1 : stop].copy()
            left, right = map(self._thinned, edges[start:stop].swapaxes(0, 1))
            if self._runs and (run := self._runs[-1]).last["gps_ns"][0] == first["gps_ns"][0]:
                run.last, run.left, run.right = last, np.vstack([run.left, left]), np.vstack([run.right, right])
            else:
                self._runs.append(_Run(first, last, left, right))
        self._keep_small()

    def _keep_small(self) -> None:
        """Of a camera that stutters, the shortest runs count as lost."""
        if len(self._runs) > _MAX_RUNS:
            inner = sorted(range(1, len(self._runs) - 1), key=lambda at: -self._runs[at].duration_ns)
            self._runs = [self._runs[at] for at in (0, *sorted(inner[: _MAX_RUNS - 2]), -1)]
        if self._edge_points() > _MAX_EDGE_POINTS:
            while True:
                for run in self._runs:
                    run.left, run.right = self._thinned(run.left), self._thinned(run.right)
                if self._edge_points() < 0.8 * _MAX_EDGE_POINTS:
                    break
                self._tolerance_m *= 1.5

    def _edge_points(self) -> int:
        return sum(len(run.left) + len(run.right) for run in self._runs)

    def _thinned(self, points: Array) -> Array:
        return shapely.get_coordinates(LineString(points).simplify(self._tolerance_m, preserve_topology=False))

    def _summarise(self, poses: Array, lines: Array, cube: Cube) -> Array:
        starts = np.flatnonzero(np.diff(poses["gps_ns"] // MOMENT_NS, prepend=-1))
        ends = np.append(starts[1:], len(poses)) - 1
        first, last, moments = poses[starts], poses[ends], np.empty(len(starts), MOMENT)
        middle = np.array((self.optics.pixels - 1) / 2)
        ground = pixel_to_ground(self.optics, np.stack([first, last]), middle, self._terrain)
        moments["gps_ns"], moments["height_m"] = first["gps_ns"], first["height_m"]
        moments["aircraft"] = np.column_stack([first["lon_deg"], first["lat_deg"]])
        moments["first"], moments["last"] = np.stack([ground.lon_deg, ground.lat_deg], -1)
        moments["ground_m"], moments["pixel_m"] = ground.height_m[0], ground.range_m[0] * self.optics.pixel_rad
        upright = np.cos(np.radians(poses["roll_deg"])) * np.cos(np.radians(poses["pitch_deg"]))
        moments["tilt_deg"] = np.degrees(np.arccos(np.minimum.reduceat(upright, starts)))
        moments["sync_ms"] = np.fmax.reduceat(poses["sigma_s"], starts) * 1e3
        moments["saturation_percent"] = [_saturation_percent(cube, int(line)) for line in lines[starts]]

        before, after = (ecef_under(up_at(each["lat_deg"], each["lon_deg"]), 0.0) for each in (first, last))
        north_m, east_m, _ = np.einsum("ni,nij->jn", after - before, ned_to_ecef(first["lat_deg"], first["lon_deg"]))
        moved_m, spans_ns = np.hypot(north_m, east_m), last["gps_ns"] - first["gps_ns"]
        told = (moved_m > 0.5) & (spans_ns > MOMENT_NS / 3)  # less than this says too little about the track
        heading_deg = poses["heading_deg"][(starts + ends) // 2] + self._yaw_deg
        crab_deg = (heading_deg - np.degrees(np.arctan2(east_m, north_m)) + 90) % 180 - 90  # a camera may face aft
        moments["crab_deg"], moments["step_m"] = np.where(told, np.abs(crab_deg), np.nan), np.nan
        for at in np.flatnonzero(told):
            period_ns = np.median(np.diff(poses["gps_ns"][starts[at] : ends[at] + 1]))
            moments["step_m"][at] = moved_m[at] * period_ns / spans_ns[at]
        seen: Array = moments[np.isfinite(ground.lat_deg).all(0)]
        return seen


def _saturation_percent(cube: Cube, line: int) -> float:
    """Of the pixels with a band within 1% of full scale. Samples that are not integers have no full scale."""
    if cube.dtype.kind == "f":
        return np.nan
    full_scale = min(2**cube.bits - 1, np.iinfo(cube.dtype).max)
    return 100 * float((cube.read(line, 1)[0] >= 0.99 * full_scale).any(0 if cube.bil else 1).mean())
