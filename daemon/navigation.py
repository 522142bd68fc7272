"""The newest word from the units that give poses."""

from math import isfinite, isnan

from swathd.client.messages import Nav
from swathd.client.status import NavState, NavStatus
from swathd.pipeline.config.model import Config
from swathd.pipeline.lines import Quality
from swathd.pipeline.navigation.records import Accuracy, Record, Solution
from swathd.pipeline.navigation.solver import PoseSolver

STALE_NS = 2_500_000_000  # some receivers give a fix only once a second
_UNKNOWN = Solution(0)


def known(value: float | None) -> float | None:
    return float(value) if value is not None and isfinite(value) else None


class Navigation:
    """Position, attitude and accuracy can come in messages of their own, so each is kept with its arrival."""

    def __init__(self, config: Config) -> None:
        self.solver = PoseSolver(config)
        self.solver.on_accuracy = self._on_accuracy
        self._position: tuple[Solution, int] | None = None
        self._attitude: tuple[Solution, int] | None = None
        self._accuracies: dict[tuple[str | None, str], tuple[float, int]] = {}  # by unit and field

    def on_records(self, name: str, records: list[Record], arrival_ns: int) -> list[Solution]:
        """Return the solutions that place lines."""
        solutions = self.solver.on_records(name, records, arrival_ns)
        for solution in solutions:
            if not isnan(solution.lat_deg) and _replaces(solution, "height_m", self._position, arrival_ns):
                self._position = solution, arrival_ns
            if not isnan(solution.roll_deg) and _replaces(solution, "heading_deg", self._attitude, arrival_ns):
                self._attitude = solution, arrival_ns
        return solutions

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
        position_unit = None if position is _UNKNOWN else self.solver.position.current
        attitude_unit = None if attitude is _UNKNOWN else self.solver.attitude.current

        def sigma(unit: str | None, field: str) -> float | None:
            value, arrival_ns = self._accuracies.get((unit, field), (None, now_ns))
            return known(value) if now_ns - arrival_ns < STALE_NS else None

        return NavStatus(
            _state(position, attitude),
            sigma(position_unit, "horizontal_m"),
            sigma(position_unit, "vertical_m"),
            sigma(attitude_unit, "roll_deg"),
            sigma(attitude_unit, "pitch_deg"),
            sigma(attitude_unit, "heading_deg"),
            position_unit,
            attitude_unit,
            bool((position.flags | attitude.flags) & Quality.BACKUP_UNIT),
        )

    def _on_accuracy(self, name: str, accuracy: Accuracy, arrival_ns: int) -> None:
        for field in Accuracy.__struct_fields__[1:]:
            if isfinite(sigma := getattr(accuracy, field)):
                self._accuracies[name, field] = sigma, arrival_ns

    def _fresh(self, now_ns: int) -> list[Solution]:
        parts = (self._position, self._attitude)
        return [part[0] if part and now_ns - part[1] < STALE_NS else _UNKNOWN for part in parts]


def _replaces(new: Solution, field: str, old: tuple[Solution, int] | None, now_ns: int) -> bool:
    """A receiver may send whole solutions slowly, with some that lack `field` in between."""
    return not old or not isnan(getattr(new, field)) or isnan(getattr(old[0], field)) or now_ns - old[1] >= STALE_NS


def _state(position: Solution, attitude: Solution) -> NavState:
    flags = position.flags | attitude.flags
    if position is attitude is _UNKNOWN:
        return "none"
    if flags & Quality.NOT_GEOREFERENCED:
        return "not_georeferenced"
    if isnan(position.height_m):
        return "no_position"
    if isnan(attitude.heading_deg):
        return "aligning" if attitude.flags & Quality.ALIGNING else "no_attitude"
    if flags & Quality.ALIGNING:
        return "aligning"
    return "height_unknown" if position.flags & Quality.HEIGHT_DATUM_UNKNOWN else "good"
