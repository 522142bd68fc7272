"""The newest word from the unit that gives poses."""

from math import isfinite, isnan

from swathd.client.messages import Nav
from swathd.client.status import NavStatus
from swathd.pipeline.lines import Quality
from swathd.pipeline.navigation.records import Accuracy, Record, Solution

STALE_NS = 2_500_000_000  # some receivers give a fix only once a second
_UNKNOWN = Solution(0)


def known(value: float | None) -> float | None:
    return float(value) if value is not None and isfinite(value) else None


class Navigation:
    """Position, attitude and accuracy can come in messages of their own, so each is kept with its arrival."""

    def __init__(self) -> None:
        self._position: tuple[Solution, int] | None = None
        self._attitude: tuple[Solution, int] | None = None
        self._accuracy: tuple[Accuracy, int] | None = None

    def on_records(self, records: list[Record], arrival_ns: int) -> None:
        for record in records:
            if isinstance(record, Accuracy):
                self._accuracy = record, arrival_ns
            elif isinstance(record, Solution):
                if not isnan(record.lat_deg):
                    self._position = record, arrival_ns
                if not isnan(record.roll_deg):
                    self._attitude = record, arrival_ns

    def reaches(self, gps_ns: int, now_ns: int) -> bool:
        """Whether each series that still comes has got as far as `gps_ns`."""
        return all(part is _UNKNOWN or part.gps_ns >= gps_ns for part in self._fresh(now_ns))

    def message(self, now_ns: int) -> Nav | None:
        position, attitude = self._fresh(now_ns)
        if position is attitude is _UNKNOWN:
            return None
        return Nav(
            max(position.gps_ns, attitude.gps_ns),
            position.lat_deg,
            position.lon_deg,
            position.height_m,
            attitude.roll_deg,
            attitude.pitch_deg,
            attitude.heading_deg,
        )

    def status(self, now_ns: int) -> NavStatus:
        position, attitude = self._fresh(now_ns)
        if position is _UNKNOWN:
            return NavStatus("none" if attitude is _UNKNOWN else "no_position")
        accuracy = self._accuracy[0] if self._accuracy and now_ns - self._accuracy[1] < STALE_NS else Accuracy(0)
        aligning = (position.flags | attitude.flags) & Quality.ALIGNING
        return NavStatus(
            "aligning" if aligning else "no_attitude" if isnan(attitude.heading_deg) else "good",
            known(accuracy.horizontal_m),
            known(accuracy.vertical_m),
            known(accuracy.roll_deg),
            known(accuracy.pitch_deg),
            known(accuracy.heading_deg),
        )

    def _fresh(self, now_ns: int) -> list[Solution]:
        parts = (self._position, self._attitude)
        return [part[0] if part and now_ns - part[1] < STALE_NS else _UNKNOWN for part in parts]
