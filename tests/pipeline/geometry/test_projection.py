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
