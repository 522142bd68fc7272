"""Small flights with a truth of their own, built from pyproj and scipy and none of the product's geometry."""

from dataclasses import dataclass, field

import numpy as np
import pyproj
import rasterio
import tomli_w
from scipy.spatial.transform import Rotation

from swathd.pipeline.lines import POSE_FIELDS

GEOD = pyproj.Geod(ellps="WGS84")
ECEF = pyproj.Transformer.from_crs("EPSG:4979", "EPSG:4978", always_xy=True)
LINE_HZ, PIXEL_RAD, GROUND_M, GSD_M = 800, 90e-6, 200.0, 0.09


@dataclass
class Survey:
    """The reference sensor, 1000 m above the ground, with a shorter line. Tables are laid over its configuration."""

    lines: int = 700
    pixels: int = 600
    lat_deg: float = 48.1
    lon_deg: float = 16.4
    heading_deg: float = 30
    turn_deg: float = 0  # over the whole strip
    roll_deg: float = 3
    vibration_deg: float = 0.03  # in roll and heading
    pitching_deg: float = 0.01  # from 0.033° on, the ground folds
    relief_m: float = 0
    crs: str = "auto"
    view: dict = field(default_factory=dict)
    mount: dict = field(default_factory=dict)
    terrain: dict = field(default_factory=dict)
    tangents: object = None  # pixel -> along, across; a plain pinhole if absent

    def poses(self, lines):
        phase, start = 2 * np.pi * 20 * lines / LINE_HZ, np.ones(len(lines))
        turned = self.turn_deg * lines / self.lines
        chord_m = lines * GSD_M * np.sinc(turned / 360)
        lon, lat, _ = GEOD.fwd(self.lon_deg * start, self.lat_deg * start, self.heading_deg + turned / 2, chord_m)
        roll, pitch = self.roll_deg + self.vibration_deg * np.sin(phase), self.pitching_deg * np.sin(phase + 1)
        heading = (self.heading_deg + turned + self.vibration_deg * np.cos(phase)) % 360
        return lat, lon, GROUND_M + 1000 + lines / LINE_HZ, roll, pitch, heading

    def ground_m(self, lat, lon):
        return GROUND_M + self.relief_m * np.sin((lat - self.lat_deg) * 2500 + 1) * np.cos((lon - self.lon_deg) * 1500)

    def truth(self, lines, pixels, crs):
        """East and north of what these samples saw."""
        lat, lon, height, roll, pitch, heading = self.poses(lines)
        along, across = self.tangents(pixels) if self.tangents else (0, (pixels - (self.pixels - 1) / 2) * PIXEL_RAD)
        body = _turn("ZY", lon, -90 - lat) * _turn("ZYX", heading, pitch, roll)
        view = _turn("ZYX", *self.mount.get("boresight_deg", [0, 0, 0])[::-1])
        view *= _turn("ZY", 0, self.view.get("tilt_deg", 0))
        rays = (body * view).apply(np.stack(np.broadcast_arrays(along, across, 1.0), -1))
        points = np.stack(ECEF.transform(lon, lat, height), -1) + body.apply(self.mount.get("lever_arm_m", [0, 0, 0]))
        for _ in range(25):
            lon, lat, height = ECEF.transform(*points.T, direction="INVERSE")
            points += rays * (height - self.ground_m(lat, lon))[:, None]
        return np.array(pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(lon, lat))

    def write(self, folder, bands=("line", "pixel", "one"), unposed=(), lost_before=None):
        """swathd.toml and poses.csv."""
        lens = {} if "look_angles" in self.view else {"focal_length_mm": 100, "pixel_pitch_um": 9}
        view = {"name": "nadir", "pixels": self.pixels, "bands": bands, **lens, **self.view}
        tables = {"map": {"crs": self.crs}, "terrain": {"height_m": GROUND_M, **self.terrain}, "mount": self.mount}
        (folder / "swathd.toml").write_text(tomli_w.dumps({**tables, "views": [view]}))
        lines = np.arange(self.lines)
        taken = lines + (50 * (lines >= lost_before) if lost_before else 0)
        rows = np.column_stack([lines, np.full(self.lines, 2300), 1000 + taken / LINE_HZ, *self.poses(taken)])
        header = ",".join(("line", "gps_week", "gps_seconds", *POSE_FIELDS))
        np.savetxt(folder / "poses.csv", np.delete(rows, list(unposed), 0), "%.11f", ",", header=header, comments="")

    def write_dem(self, path, crs="EPSG:32633", cell=1.0, cells=700, south_up=False, edit=lambda heights, *_: heights):
        """A square around the first line. `edit` gets heights, latitudes and longitudes."""
        to_map = pyproj.Transformer.from_crs(4326, crs, always_xy=True)
        (x, y), half, down = to_map.transform(self.lon_deg, self.lat_deg), cell * cells / 2, 1 if south_up else -1
        offsets = (np.arange(cells) + 0.5) * cell - half
        lon, lat = to_map.transform(*np.meshgrid(x + offsets, y + down * offsets), direction="INVERSE")
        transform = rasterio.Affine(cell, 0, x - half, 0, down * cell, y - down * half)
        write_grid(path, edit(self.ground_m(lat, lon), lat, lon), crs, transform)
        self.terrain = {"dem": str(path), "dem_heights": "ellipsoid", **self.terrain}


def write_grid(path, heights, crs, transform):
    with rasterio.open(path, "w", "GTiff", *heights.shape[::-1], 1, crs, transform, "float32", -9999) as grid:
        grid.write(heights.astype("f4"), 1)


def _turn(axes, *degrees):
    return Rotation.from_euler(axes, np.stack(np.broadcast_arrays(*degrees), -1), degrees=True)
