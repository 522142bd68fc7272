"""The TOML file that describes a simulated flight. Every key has a default."""

from typing import Annotated, Literal

from msgspec import Meta, field

from swathd.pipeline.config.section import File, Name, Section
from swathd.pipeline.config.sensor import Terrain

Latency = Annotated[float, Meta(ge=0, le=2)]
Angle = Annotated[float, Meta(ge=-45, le=45)]
Extent = Annotated[float, Meta(ge=300, le=3000)]
Frequency = Annotated[float, Meta(gt=0, le=500)]


class Motion(Section, frozen=True):
    start_deg: tuple[Annotated[float, Meta(ge=-84, le=84)], Annotated[float, Meta(ge=-180, le=180)]] | None = None
    track_deg: float = 8.0
    speed_m_s: Annotated[float, Meta(ge=0, le=400)] = 60.0
    above_ground_m: Annotated[float, Meta(ge=10, le=25_000)] = 750.0
    crab_deg: Angle = 4.0
    turbulence_deg: Annotated[float, Meta(ge=0, le=10)] = 0.7
    vibration_deg: Annotated[float, Meta(ge=0, le=1)] = 0.06
    vibration_hz: tuple[Frequency, Frequency] = (18.0, 22.0)
    recording: File | None = None
    recording_hz: Annotated[float, Meta(gt=0, le=100_000)] | None = None
    recording_gives: Literal["pose", "attitude"] = "pose"


class Ground(Section, frozen=True):
    orthophoto: File | None = None
    size_m: tuple[Extent, Extent] = (920.0, 1230.0)  # of the generated landscape, which repeats


class Camera(Section, frozen=True):
    output: str = "tcp://127.0.0.1:5590"
    line_hz: Annotated[float, Meta(ge=1, le=100_000)] = 200.0
    bits: Annotated[int, Meta(ge=8, le=16)] = 12
    layout: Literal["bip", "bil"] = "bip"
    noise_percent: Annotated[float, Meta(ge=0, le=50)] = 0.4
    block_s: Annotated[float, Meta(gt=0, le=1)] = 0.04
    latency_s: Latency = 0.015
    pulse_every_s: Annotated[float, Meta(gt=0, le=3600)] = 0.5
    clock_error_ppm: Annotated[float, Meta(ge=-10_000, le=10_000)] = 23.0
    clock_wander_ppm: Annotated[float, Meta(ge=0, le=100)] = 0.5
    first_tick: Annotated[int, Meta(ge=0, le=2**62)] = 0
    first_counter: Annotated[int, Meta(ge=0, lt=2**32)] = 0
    repeat_lines: Annotated[int, Meta(ge=0)] = 0


class NavUnit(Section, frozen=True):
    name: Name
    protocol: Literal["applanix", "nmea"]
    output: str
    rate_hz: Annotated[int, Meta(ge=1, le=1000)] = 200
    latency_s: Latency = 0.02
    jitter_s: Latency = 0.002
    event_noise_s: Annotated[float, Meta(ge=0, le=0.001)] = 0.5e-6


class Start(Section, frozen=True):
    gps_week: Annotated[int, Meta(ge=0, le=6000)] = 2424
    gps_seconds: Annotated[int, Meta(ge=0, lt=604_800)] = 295_200
    leap_seconds: Annotated[int, Meta(ge=0, le=60)] = 18


APPLANIX = NavUnit(name="pos", protocol="applanix", output="udp://127.0.0.1:5602")
NMEA = NavUnit(name="gnss", protocol="nmea", output="pty:gnss.tty", rate_hz=10, latency_s=0.04)


class Scenario(Section, frozen=True):
    seed: Annotated[int, Meta(ge=0, lt=2**32)] = 1
    config: File | None = None  # the swathd configuration whose sensor flies
    start: Start = field(default_factory=Start)
    motion: Motion = field(default_factory=Motion)
    ground: Ground = field(default_factory=Ground)
    terrain: Terrain | None = None
    camera: Camera = field(default_factory=Camera)
    nav: Annotated[tuple[NavUnit, ...], Meta(max_length=8)] = (APPLANIX, NMEA)

    def __post_init__(self) -> None:
        if len({unit.name.lower() for unit in self.nav}) < len(self.nav):
            raise ValueError("two [[nav]] tables have the same name")
