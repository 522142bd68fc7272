"""A coarse outline of the ground that a view saw, from a few of its lines."""

import numpy as np

from swathd.pipeline.arrays import Array
from swathd.pipeline.geometry.optics import Optics
from swathd.pipeline.geometry.rays import Ground, pixel_to_ground
from swathd.pipeline.geometry.sighting import poses_at
from swathd.pipeline.geometry.terrain import Terrain
from swathd.pipeline.strips.strip import Strip

_LINES = 100


def outline(strip: Strip, view: str) -> Ground:
    """A ring: up one edge and down the other. It bridges gaps, and is empty if no line has a pose."""
    optics = Optics(strip.config.view(view), strip.config.mount)
    lines: Array = np.unique(np.linspace(0, strip.cube(view).lines - 1, _LINES).round())
    poses = poses_at(strip, view, lines)
    poses = np.concatenate([poses, poses[::-1]])
    pixels = np.repeat([-0.5, optics.pixels - 0.5], len(lines))
    ground = pixel_to_ground(optics, poses, pixels, Terrain(strip.config.terrain))
    return Ground(*(values[np.isfinite(ground.lat_deg)] for values in ground))
