"""What navigation decoders return. Times are GPS nanoseconds, and NaN means unknown."""

from math import nan
from typing import Protocol, TypeAlias

from msgspec import Struct


class Solution(Struct, frozen=True, array_like=True):
    """Position, attitude or both at one time. Heights are ellipsoidal unless `flags` says otherwise."""

    gps_ns: int
    lat_deg: float = nan
    lon_deg: float = nan
    height_m: float = nan
    roll_deg: float = nan
    pitch_deg: float = nan
    heading_deg: float = nan
    flags: int = 0  # of lines.Quality
    north_m_s: float = nan
    east_m_s: float = nan
    down_m_s: float = nan


class Imu(Struct, frozen=True):
    """Raw gyros and accelerometers about the unit's forward, right and down axes."""

    gps_ns: int | None  # None from a unit that has no GPS time
    boot_ns: int | None  # the unit's own clock, from its power-on; None if it sends none
    rates_rad_s: tuple[float, float, float]
    specific_force_m_s2: tuple[float, float, float] = (nan, nan, nan)  # about (0, 0, -9.8) at rest


class Accuracy(Struct, frozen=True):
    """The unit's own estimate of its errors, one sigma."""

    gps_ns: int
    horizontal_m: float = nan
    vertical_m: float = nan
    roll_deg: float = nan
    pitch_deg: float = nan
    heading_deg: float = nan


class EventMark(Struct, frozen=True):
    """An edge on one of the unit's event inputs."""

    gps_ns: int
    event_input: int
    number: int


class Pps(Struct, frozen=True):
    """The time of a pulse per second: the one that has just passed, unless it is `upcoming`."""

    gps_ns: int
    synchronised: bool
    upcoming: bool = False


class Undated(Struct, frozen=True):
    """A solution whose date or week never became known. It can be listed, but can place no line."""

    solution: Solution  # its gps_ns means nothing


Record: TypeAlias = Solution | Imu | Accuracy | EventMark | Pps | Undated


class Decoder(Protocol):
    """Bytes in, records out. A decoder has no socket and no clock, and does not care how its input is split."""

    frames: int  # whole frames so far, used or not
    damaged: int

    def feed(self, data: bytes) -> list[Record]:
        """Return the records that `data` completes."""

    def finish(self) -> list[Record]:
        """Return what is still held back at the end of a file."""
