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
    """The pulse per second that has just passed."""

    gps_ns: int
    synchronised: bool


class Undated(Struct, frozen=True):
    """A solution whose date or week never became known. It can be listed, but can place no line."""

    solution: Solution  # its gps_ns means nothing


Record: TypeAlias = Solution | Accuracy | EventMark | Pps | Undated


class Decoder(Protocol):
    """Bytes in, records out. A decoder has no socket and no clock, and does not care how its input is split."""

    frames: int  # whole frames so far, used or not
    damaged: int

    def feed(self, data: bytes) -> list[Record]:
        """Return the records that `data` completes."""

    def finish(self) -> list[Record]:
        """Return what is still held back at the end of a file."""
