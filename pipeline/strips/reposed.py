"""A strip's lines with their own times, and poses from a trajectory made after landing."""

from pathlib import Path

from swathd.pipeline.arrays import Array
from swathd.pipeline.lines import TIME_FLAGS
from swathd.pipeline.navigation.sbet import Sbet


def reposed(own: Array, nav: str) -> Array:
    times = own.copy()
    times["flags"] &= TIME_FLAGS
    return Sbet(Path(nav), int(times["gps_ns"].max(initial=0))).poses(times)
