"""The one rule by which all commands choose the map for some strips."""

from collections.abc import Sequence

from swathd.pipeline.errors import GeometryError
from swathd.pipeline.geometry.anchor import read_anchor
from swathd.pipeline.geometry.projection import Projection
from swathd.pipeline.lines import Quality
from swathd.pipeline.strips.strip import Strip


def map_projection(strips: Sequence[Strip], crs: str | None = None) -> Projection:
    """`crs`, or else the first strip's map.crs."""
    return Projection.for_map(crs or strips[0].config.map.crs, *map_anchor(strips))


def map_anchor(strips: Sequence[Strip]) -> tuple[float, float]:
    """Latitude and longitude of the first strip's flight's anchor, or else of the first line that has a pose."""
    first = strips[0]
    anchor = read_anchor(first.path.absolute().parent)
    # Gyros alone fly over a place that is only assumed, and a trajectory moves them to the real one.
    assumed = first.knowledge.nav and first.config.inertial and not first.config.inertial.gnss
    if anchor and not assumed:
        return anchor.lat_deg, anchor.lon_deg
    for strip in strips:
        for view in strip.cubes:
            for _, poses in strip.pose_chunks(view):
                if len(posed := poses[poses["flags"] & Quality.NO_POSE.value == 0]):
                    return float(posed["lat_deg"][0]), float(posed["lon_deg"][0])
    raise GeometryError(f"no line of {first.path} has a time and a pose; `swathd poses` shows what is known of them")
