"""An Applanix POS: `$GRP` groups 1 (navigation), 2 (accuracy), 3 (GNSS), 5 or 6 (events) and 7 (PPS)."""

import math
import struct
from collections.abc import Iterator

import numpy as np

from swathd.sim.flight import WEEK_S, Flight
from swathd.sim.motion import kinematics
from swathd.sim.scenario import NavUnit
from swathd.sim.timeline import Timeline

GEOID_SEPARATION_M = 45.0
GPS_THEN_POWER_ON = 0x01
RTK_FIXED, FULL_NAVIGATION, SYNCHRONISED = 7, 0, 2
NO_FIX, DEGRADED = 0, 1
COASTING_GROWTH_PER_S = 2.0  # of the stated errors, as a share of their usual size
ACCURACY = (0.02, 0.02, 0.04, 0.005, 0.005, 0.005, 0.005, 0.005, 0.01, 0.02, 0.02, 0.0)


def messages(
    flight: Flight, unit: NavUnit, second: int, timeline: Timeline | None = None
) -> Iterator[tuple[float, bytes]]:
    """The groups of one second of the flight, each with its time."""
    timeline = timeline or Timeline(flight)
    week, second_of_week = divmod(flight.start_gps_s + second, WEEK_S)

    def group(number: int, t_s: float, body: bytes) -> tuple[float, bytes]:
        powered_s = t_s - timeline.powered_at_s(unit.name, t_s)
        times = struct.pack("<3d2B", (second_of_week + (t_s - second)) % WEEK_S, powered_s, 0.0, GPS_THEN_POWER_ON, 0)
        content = times + body + bytes(-(len(times) + len(body)) % 4)
        head = b"$GRP" + struct.pack("<2H", number, len(content) + 4) + content
        total = sum(word for (word,) in struct.iter_unpack("<H", head + b"$#"))
        return t_s, head + struct.pack("<H", -total & 0xFFFF) + b"$#"

    receiver = (0.8, 1.2, 1.0, 0, week, flight.scenario.start.leap_seconds, 0.0, GEOID_SEPARATION_M, 13, 0)
    outage = timeline.active(unit.name, second, "gnss_outage")
    fix = (NO_FIX, 0) if outage else (RTK_FIXED, 14)
    growth = 1 + COASTING_GROWTH_PER_S * (second - outage.at_s) if outage else 1
    yield group(3, second, struct.pack("<bBH", *fix, 0) + struct.pack("<3fHIdffHI", *receiver))
    yield group(7, second, struct.pack("<IB", second, SYNCHRONISED))
    yield group(2, second, struct.pack("<12f", *np.multiply(ACCURACY, growth)))

    times_s = second + np.arange(unit.rate_hz) / unit.rate_hz
    state = kinematics(flight.path, times_s)
    inertial = np.hstack([state.body_rates_deg_s, state.body_acceleration_m_s2]).tolist()
    for n, (pose, velocity) in enumerate(zip(state.poses.tolist(), state.velocity_ned_m_s.tolist(), strict=True)):
        north, east, _ = velocity
        course = (math.degrees(math.atan2(east, north)) % 360, math.hypot(north, east))
        alignment = DEGRADED if timeline.active(unit.name, times_s[n], "gnss_outage") else FULL_NAVIGATION
        fields = (*pose[:3], *velocity, *pose[3:], 0.0, *course, *inertial[n], alignment)
        yield group(1, times_s[n], struct.pack("<3d3f4d2f6fB", *fields))

    random = np.random.default_rng([flight.scenario.seed, 3, second])
    for number, t_s in timeline.marks(unit.name, second, second + 1):
        seen_s = t_s + random.normal(0, unit.event_noise_s)
        yield group(6 if flight.sensor.sync.event_input == 2 else 5, seen_s, struct.pack("<I", number % 2**32))
