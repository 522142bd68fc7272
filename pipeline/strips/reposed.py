"""A strip with its own line times, and poses from a trajectory made after landing."""

from collections.abc import Callable
from pathlib import Path

from swathd.pipeline.arrays import Array
from swathd.pipeline.config.devices import Nav
from swathd.pipeline.lines import Quality
from swathd.pipeline.navigation.records import Decoder
from swathd.pipeline.navigation.sbet import Sbet
from swathd.pipeline.strips.strip import Strip

# An SBET file has no flags, and its heights may be the very ones whose datum was unknown.
_KEPT = Quality.NO_TIME | Quality.GAP_BEFORE | Quality.HOLDOVER | Quality.COARSE_TIME | Quality.HEIGHT_DATUM_UNKNOWN


class ReposedStrip(Strip):
    def __init__(self, path: Path, make_decoder: Callable[[Nav], Decoder], sbet_path: Path) -> None:
        super().__init__(path, make_decoder)
        self._sbet_path = sbet_path

    def poses(self, view: str, first: int, count: int) -> Array:
        times = super().poses(view, first, count).copy()
        times["flags"] &= _KEPT.value
        return Sbet(self._sbet_path, int(times["gps_ns"].max(initial=0))).poses(times)
