import numpy as np
import pyproj

from swathd.pipeline.geometry.projection import Projection


def test_the_map_does_not_jump_where_proj_would_change_its_datum_transformation():
    lat_deg, lon_deg = np.full(4000, 48.0), np.linspace(2, 12, 4000)  # ED50, from France into Germany
    free = pyproj.Transformer.from_crs(4326, 23032, always_xy=True).transform(lon_deg, lat_deg)
    pinned = Projection.for_map("EPSG:23032", 48.0, 2.0).to_map(lat_deg, lon_deg)
    assert np.abs(np.diff(free, 2)).max() > 0.5
    assert np.abs(np.diff(pinned, 2)).max() < 0.02
    assert np.abs(np.subtract(free, pinned)[:, 0]).max() < 0.001


def test_a_system_made_for_another_part_of_the_world_gets_a_warning_and_the_next_zone_none():
    (warning,) = Projection.for_map("EPSG:2263", 48.4, 14.2).warnings()
    assert "New York" in warning and "EPSG:32633" in warning
    for crs, lat_deg, lon_deg in [("EPSG:32632", 48.4, 14.2), ("EPSG:25833", 70.4, 31.1), ("EPSG:3460", -17, -179)]:
        assert not Projection.for_map(crs, lat_deg, lon_deg).warnings()
