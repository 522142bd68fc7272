"""The tables that describe the camera, the navigation units and how they are synchronised."""

from typing import Annotated, Literal

from msgspec import Meta

from swathd.pipeline.config.section import Name, Positive, Section


class Camera(Section, frozen=True):
    source: str
    tick_hz: Positive
    tick_bits: Annotated[int, Meta(ge=16, le=64)] = 64
    counter_bits: Annotated[int, Meta(ge=8, le=32)] = 32


class Nav(Section, frozen=True):
    name: Name
    protocol: str
    source: str


class Sync(Section, frozen=True):
    method: Literal["marks"] = "marks"
    nav: str | None = None  # default: the first unit
    event_input: Annotated[int, Meta(ge=1, le=4)] = 1
    # Only for pulses so frequent that the links' delays could pair them wrongly: the camera's delay minus the unit's.
    camera_lag_s: Annotated[float, Meta(ge=-5, le=5)] = 0.0
