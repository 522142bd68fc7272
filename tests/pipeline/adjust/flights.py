"""Simulated strips with wrong knowledge, for the tests and the benchmark of calibration."""

import csv
from contextlib import ExitStack, contextmanager

import numpy as np
import pyproj
from msgspec.structs import replace

from swathd.drivers.recorded import open_strip
from swathd.pipeline.adjust.observations import Point, Sighting
from swathd.pipeline.config.model import Config
from swathd.pipeline.config.sensor import Map, Terrain, View
from swathd.pipeline.lines import POSE, POSE_FIELDS, Quality
from swathd.pipeline.strips.importer import import_view
from swathd.sim.scenario import Camera, Ground, Motion, Scenario
from swathd.sim.sensors import three_views


@contextmanager
def misinformed(paths, error_deg=(0, 0, 0), late_s=0.0, focal=1.0, views=None, terrain=None, navigation=None):
    """Open strips as if their configuration were wrong by this much. `navigation(number, poses)` spoils poses."""
    with ExitStack() as stack:
        strips = {path.name: stack.enter_context(open_strip(path)) for path in paths}
        for number, strip in enumerate(strips.values()):
            config, mount = strip.config, strip.config.mount
            boresight_deg = tuple(np.add(mount.boresight_deg, error_deg).tolist())
            mount = replace(mount, boresight_deg=boresight_deg, time_offset_s=mount.time_offset_s + late_s)
            lenses = (replace(v, focal_length_mm=v.focal_length_mm and v.focal_length_mm * focal) for v in config.views)
            strip.config = replace(config, mount=mount, views=tuple(lenses), terrain=terrain or config.terrain)
            for view in set(strip.cubes) - set(views or strip.cubes):
                strip.cubes.pop(view).close()
            if navigation:
                strip.poses = lambda *lines, true=strip.poses, number=number: navigation(number, true(*lines))
        yield strips


def wandering(seed, sigma_deg):
    """An attitude error that swings over 4 to 100 s, and is twice as large in heading."""
    rng = np.random.default_rng(seed)
    periods_s, phases = np.exp(rng.uniform(np.log(4), np.log(100), (3, 8))), rng.uniform(0, 7, (3, 8))

    def spoil(_, poses):
        seconds = poses["gps_ns"] % 10**13 / 1e9
        errors = np.sin(2 * np.pi * seconds[:, None, None] / periods_s + phases).sum(2) / 2 * sigma_deg * (1, 1, 2)
        for name, error in zip(POSE_FIELDS[3:], errors.T, strict=True):
            poses[name] += error
        return poses

    return spoil


def errors_of(found):
    """Of roll, pitch and yaw."""
    return np.subtract(found.config.mount.boresight_deg, three_views().mount.boresight_deg)


def over_ngi(folder):
    """Arguments of `fly_block` for 5 m pixels over the real orthophoto and its mountains."""
    scenario = Scenario(
        motion=Motion(speed_m_s=200.0, above_ground_m=5000.0),
        camera=Camera(line_hz=40.0),
        ground=Ground(orthophoto=str(folder / "ngi_rgb_byte_1.tif")),
        terrain=Terrain(height_m=400.0, dem=str(folder / "dem.tif"), dem_heights="geoid", geoid=29.0),
    )
    return {"strips": 2, "seconds": 24.0, "spacing_m": 600.0, "sensor": three_views(400, 12.0), "scenario": scenario}


def hyspex(source, folder):
    """A strip with real poses and look angles but blank lines, and its tie points as control."""
    table = np.genfromtxt(source / "poses.csv", delimiter=",", names=True)
    pixels = len((source / "look.csv").read_text().splitlines()) - 1
    poses = np.zeros(int(table["line"].max()) + 1, POSE)
    poses["flags"] = Quality.NO_TIME
    for name in POSE_FIELDS:
        poses[name] = np.interp(np.arange(len(poses)), table["line"], table[name])
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / "blank.raw").open("wb") as raw:
        raw.truncate(len(poses) * pixels)
    header = f"ENVI\nsamples = {pixels}\nlines = {len(poses)}\nbands = 1\ndata type = 1\ninterleave = bil\n"
    (folder / "blank.hdr").write_text(header + "byte order = 0\n")
    view = View(name="nadir", pixels=pixels, bands=("grey",), look_angles=str(source / "look.csv"))
    config = Config(views=(view,), map=Map(crs="EPSG:32606"), terrain=Terrain(height_m=200.0))
    import_view(config, "nadir", folder / "blank.hdr", lambda _: poses, folder / "strip")
    to_degrees, points = pyproj.Transformer.from_crs("EPSG:32606", "EPSG:4326"), []
    for number, row in enumerate(csv.DictReader((source / "answers.csv").read_text().splitlines())):
        place = (*to_degrees.transform(float(row["east_m"]), float(row["north_m"])), float(row["height_m"]))
        seen = Sighting("strip", "nadir", float(row["line"]), float(row["pixel"]))
        points.append(Point(f"P{number}", "control", *place, (seen,)))
    return folder / "strip", points
