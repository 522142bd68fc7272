"""What the daemon publishes, as types. Keys that a later daemon adds are passed over."""

from typing import Any, TypeAlias

import msgspec
from msgspec import Struct

from swathd.client.status import Status
from swathd.pipeline.triggers.records import FrameExposure

MAX_PLAN_BYTES = 3_900_000  # as msgpack: the most lines that a plan may have, and an outline of 150,000 points


class Nav(Struct, frozen=True):
    """The newest solution. NaN means unknown."""

    gps_ns: int
    lat_deg: float
    lon_deg: float
    height_m: float
    roll_deg: float
    pitch_deg: float
    heading_deg: float


class Waterfall(Struct, frozen=True):
    """The latest raw lines of a view, reduced."""

    format: str
    image: bytes
    newest_gps_ns: int | None
    view: str = ""
    reduction: int = 1  # raw pixels, and lines, in each pixel of the image
    histograms: list[list[int]] = []  # for each shown band, from zero to full scale
    saturation: float | None = None
    sharpness: float | None = None


class Tile(Struct, frozen=True):
    """A north-up square of the live map. It replaces any earlier tile of the same view, level, column and row."""

    view: str
    crs: str
    level: int
    col: int
    row: int
    origin: tuple[float, float]  # east and north of the upper left corner
    pixel_m: float
    format: str
    image: bytes
    newest_gps_ns: int
    version: int = 0
    mask: bytes | None = None  # a PNG, transparent where no line has been; None for a full tile


class StripsChanged(Struct, frozen=True):
    """The list of strips or a note has changed; the command `strips` gives it."""

    revision: int


class DrawingChanged(Struct, frozen=True):
    """Either a GeoJSON feature that is new or replaces the one of its id, or the id of one that was erased."""

    revision: int
    feature: dict[str, Any] | None = None
    erased: str | None = None


class StripInfo(Struct, frozen=True):
    """An entry in the answer to `strips`. None means unknown."""

    name: str
    recording: bool
    first_gps_ns: int | None
    seconds: float
    lines: dict[str, int]
    lost: int | None
    bytes: int
    note: str = ""
    problem: str | None = None  # why it cannot be read


class Guidance(Struct, frozen=True):
    """For the line being flown or approached, in the direction of flight. With no line left, most of it is None."""

    gps_ns: int
    track_deg: float
    speed_m_s: float
    auto: bool
    line: str | None = None
    on_line: bool = False
    reverse: bool = False  # from the line's end to its start
    course_deg: float | None = None
    cross_track_m: float | None = None  # positive: the aircraft is right of the line
    height_error_m: float | None = None  # positive: too high
    to_start_m: float | None = None  # along the line; 0 once past its start
    to_go_m: float | None = None  # to its end
    next_line: str | None = None


class Graded(Struct, frozen=True):
    """A strip has its grade; the command `grades` gives the details."""

    strip: str
    passed: bool


class Unknown(Struct, frozen=True):
    """A message on a topic that has no type here."""

    topic: str
    fields: dict[str, Any]


Message: TypeAlias = (
    Status | Nav | Waterfall | Tile | StripsChanged | DrawingChanged | Guidance | Graded | FrameExposure | Unknown
)

_TYPES: dict[str, type[Message]] = {
    "status": Status,
    "nav": Nav,
    "waterfall": Waterfall,
    "tile": Tile,
    "strips": StripsChanged,
    "drawing": DrawingChanged,
    "guidance": Guidance,
    "grade": Graded,
    "trigger": FrameExposure,
}


def decode(topic: str, packed: bytes) -> Message:
    """Raises msgspec.DecodeError if `packed` is not what its topic promises."""
    kind, _, rest = topic.partition("/")
    if kind not in _TYPES:
        return Unknown(topic, msgspec.msgpack.decode(packed, type=dict[str, Any]))
    message: Message = msgspec.msgpack.decode(packed, type=_TYPES[kind])
    return msgspec.structs.replace(message, view=rest) if isinstance(message, Waterfall) else message
