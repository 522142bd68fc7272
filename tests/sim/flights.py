"""Small flights that are quick to make."""

import numpy as np
from pyproj import CRS

from swathd.pipeline.config.model import Config
from swathd.pipeline.config.sensor import View
from swathd.sim.flight import Flight
from swathd.sim.scenario import Ground, Scenario
from swathd.sim.scene import Grid

SMALL = Ground(size_m=(300.0, 300.0))
SMALL_TOML = "[ground]\nsize_m = [300, 300]\n"


def view(**keys):
    optics = {"focal_length_mm": 30.0, "pixel_pitch_um": 12.0}
    return View(**{"name": "nadir", "pixels": 200, "bands": ("red", "green", "blue"), **optics, **keys})


def small_flight(sensor=None, **keys):
    return Flight(Scenario(**{"ground": SMALL, **keys}), sensor or Config(views=(view(),)))


def write_raster(path, cells, epsg, west, north, cell):
    Grid(cells, CRS.from_epsg(epsg), np.array([[cell, 0, west], [0, -cell, north]])).write(path)
    return str(path)
