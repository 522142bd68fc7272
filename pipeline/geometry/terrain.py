"""The ground's ellipsoidal height: a DEM where there is one, and elsewhere a plane, or a surface model's nearest."""

import numpy as np

from swathd.pipeline.arrays import Array
from swathd.pipeline.config import sensor
from swathd.pipeline.errors import GeometryError, InputError
from swathd.pipeline.geometry.height_grid import HeightGrid, describe_extent


class Terrain:
    def __init__(self, config: sensor.Terrain) -> None:
        self.plane_m = config.height_m
        self.dem = HeightGrid(config.dem, "terrain.dem") if config.dem else None
        if self.dem and self.dem.own and config.dem_heights == "geoid":
            raise InputError(f'terrain.dem: {config.dem} has ellipsoidal heights; set dem_heights = "ellipsoid"')
        geoid = config.geoid if config.dem_heights == "geoid" and config.geoid is not None else 0.0
        self._geoid = HeightGrid(geoid, "terrain.geoid") if isinstance(geoid, str) else geoid

    @property
    def stand_in(self) -> str:
        """What serves where the DEM has no height, in words."""
        return "the heights nearby" if self.dem and self.dem.own else f"the plane at {self.plane_m:g} m"

    def geoid_m(self, lat_deg: Array, lon_deg: Array) -> Array:
        """What to add to the DEM's heights; NaN beyond the geoid grid."""
        if isinstance(self._geoid, HeightGrid):
            return self._geoid.at(lat_deg, lon_deg)
        return np.full(lat_deg.shape, self._geoid)

    def dem_m(self, lat_deg: Array, lon_deg: Array) -> Array:
        """NaN where there is no DEM."""
        if self.dem is None:
            return np.full(lat_deg.shape, np.nan)
        heights_m: Array = self.dem.at(lat_deg, lon_deg) + self.geoid_m(lat_deg, lon_deg)
        return heights_m

    def height_m(self, lat_deg: Array, lon_deg: Array) -> Array:
        own = self.dem if self.dem and self.dem.own else None
        heights_m = own.at(lat_deg, lon_deg, bridged=True) if own else self.dem_m(lat_deg, lon_deg)
        return np.where(np.isnan(heights_m), self.plane_m, heights_m)

    def missed_by(self, lat_deg: Array, lon_deg: Array) -> GeometryError:
        """The error for ground of which the DEM, or its geoid, covers nothing."""
        assert self.dem
        key, grid = "dem", self.dem
        if isinstance(self._geoid, HeightGrid) and not np.isnan(self.dem.at(lat_deg, lon_deg)).all():
            key, grid = "geoid", self._geoid
        return GeometryError(
            f"terrain.{key}: {grid.path} has no height under the swath. It spans {grid.extent()}; "
            f"the swath spans {describe_extent(lat_deg, lon_deg)}"
        )
