"""What timing in flight and after landing share: stamps, pulses and navigation records in, clock models out."""

from collections.abc import Iterable

from swathd.pipeline.config.model import Config
from swathd.pipeline.errors import ConfigError
from swathd.pipeline.inertial.samples import stamp_ns
from swathd.pipeline.navigation.records import EventMark, Imu, Pps, Record, Solution
from swathd.pipeline.timing.camera import CameraTiming
from swathd.pipeline.timing.host import HostTime
from swathd.pipeline.timing.marks import MarkPairing

_EXACT_WITHIN_NS = 2**53  # float seconds keep their nanoseconds this far from the origin: a hundred days


class Synchroniser:
    """Must be fed in the order of arrival. Lines go to the camera of their view, in `by_view`."""

    def __init__(self, config: Config) -> None:
        if config.camera is None:
            raise ConfigError("timing lines needs a [camera] table")
        self.host = HostTime(config)
        self.cameras: list[CameraTiming] = []
        self.by_view: dict[int, CameraTiming] = {}
        for number, (_, views) in enumerate(config.cameras):
            self.cameras.append(CameraTiming(config, config.camera, config.sync.event_input_of(number), self.host))
            self.by_view |= dict.fromkeys(views, self.cameras[-1])
        self._pairings = [camera.method for camera in self.cameras if isinstance(camera.method, MarkPairing)]
        self._units = {unit.name for unit in config.nav}
        # Without GNSS, the gyros' clock stands in for GPS time.
        self._gyros = config.inertial.imu if config.inertial and config.inertial.gnss is None else None

    def on_records(self, nav_name: str, records: Iterable[Record], arrival_ns: int) -> None:
        if nav_name not in self._units:
            return
        host, arrival_s = self.host, arrival_ns / 1e9
        leads = nav_name == host.nav_name
        for record in records:
            if isinstance(record, Solution) and not self._gyros:
                self._heard(nav_name, record.gps_ns, arrival_s)
            elif isinstance(record, Imu) and nav_name == self._gyros:
                self._heard(nav_name, stamp_ns(record, arrival_ns), arrival_s)
            elif leads and isinstance(record, EventMark):
                for pairing in self._pairings:
                    if record.event_input == pairing.event_input:
                        pairing.on_mark(self._seconds(record.gps_ns, leads), arrival_s)
            elif leads and isinstance(record, Pps):
                host.on_report(record, arrival_s)

    def _heard(self, nav_name: str, gps_ns: int, arrival_s: float) -> None:
        leads = nav_name == self.host.nav_name
        gps_s = self._seconds(gps_ns, leads)
        self.host.on_solution(nav_name, gps_s, arrival_s)
        for pairing in self._pairings if leads else ():
            pairing.on_solution(gps_s, arrival_s, self.host.unit_stepped(arrival_s))

    def _seconds(self, gps_ns: int, leads: bool) -> float:
        """The origin stays free until the first lock, as a unit's first times may be years off."""
        host = self.host
        if host.origin_ns is None or (leads and abs(gps_ns - host.origin_ns) > _EXACT_WITHIN_NS and not self._locked()):
            host.start_at(gps_ns)
            for pairing in self._pairings:
                pairing.forget_marks()
        assert host.origin_ns is not None
        return (gps_ns - host.origin_ns) / 1e9

    def _locked(self) -> bool:
        return bool(self.host.seconds.locks) or any(camera.method and camera.method.locks for camera in self.cameras)
