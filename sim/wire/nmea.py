"""A receiver that speaks NMEA 0183: GGA, RMC and PASHR at each epoch, ZDA and GST each second."""

import math
from collections.abc import Iterator
from datetime import datetime, timedelta
from functools import reduce
from operator import xor

import numpy as np

from swathd.sim.flight import Flight
from swathd.sim.motion import kinematics
from swathd.sim.scenario import NavUnit
from swathd.sim.timeline import Timeline

GPS_EPOCH = datetime(1980, 1, 6)
GEOID_SEPARATION_M = 45.0
KNOT_M_S = 1852 / 3600


def messages(
    flight: Flight, unit: NavUnit, second: int, timeline: Timeline | None = None
) -> Iterator[tuple[float, bytes]]:
    """The sentences of one second of the flight, an epoch at a time."""
    utc = GPS_EPOCH + timedelta(seconds=flight.start_gps_s + second - flight.scenario.start.leap_seconds)
    milliseconds = np.arange(unit.rate_hz) * 1000 // unit.rate_hz
    state = kinematics(flight.path, second + milliseconds / 1000)
    for ms, pose, (north, east, _) in zip(milliseconds, state.poses, state.velocity_ned_m_s, strict=True):
        lat, lon, height_m, roll, pitch, heading = pose
        time = f"{utc:%H%M%S}.{ms:03d}"
        place = f"{_angle(lat, 2, 'NS')},{_angle(lon, 3, 'EW')}"
        course = f"{math.hypot(north, east) / KNOT_M_S:.2f},{math.degrees(math.atan2(east, north)) % 360:.2f}"
        bodies = [
            f"GNRMC,{time},A,{place},{course},{utc:%d%m%y},,,R",
            f"GNGGA,{time},{place},4,14,0.8,{height_m - GEOID_SEPARATION_M:.3f},M,{GEOID_SEPARATION_M:.3f},M,1.0,0000",
            f"PASHR,{time},{heading:.3f},T,{roll:.3f},{pitch:.3f},0.00,0.010,0.010,0.020,2,1",
        ]
        if ms == 0:
            bodies += [f"GNZDA,{time},{utc:%d,%m,%Y},00,00", f"GNGST,{time},0.02,0.02,0.02,0.0,0.02,0.02,0.04"]
        if timeline and timeline.active(unit.name, second + ms / 1000, "gnss_outage"):
            bodies = [f"GNRMC,{time},V,,,,,,,{utc:%d%m%y},,,N", f"GNGGA,{time},,,,,0,00,99.9,,M,,M,,"]
        yield second + ms / 1000, "".join(f"${body}*{reduce(xor, body.encode()):02X}\r\n" for body in bodies).encode()


def _angle(degrees: float, digits: int, hemispheres: str) -> str:
    whole, part = divmod(round(abs(degrees) * 60e7), 600_000_000)  # rounded first, so that minutes never read 60
    return f"{whole:0{digits}d}{part / 1e7:010.7f},{hemispheres[int(degrees < 0)]}"
