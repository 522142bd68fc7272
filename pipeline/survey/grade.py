"""A strip's grade, and the flight's log of them."""

from pathlib import Path
from typing import Any, TypeAlias

from msgspec import Struct

from swathd.pipeline.logbook.log import Log

GeoJson: TypeAlias = dict[str, Any]  # in WGS 84


class Check(Struct, frozen=True):
    """`value` and `passed` are None for what cannot be judged."""

    name: str
    label: str
    value: float | None
    limit: float
    unit: str
    passed: bool | None


class Fault(Struct, frozen=True):
    """A stretch on which a check failed, in metres from the start of the plan's line, or else of the strip."""

    check: str
    from_m: float
    to_m: float


class Grade(Struct, frozen=True):
    """The geometries are MultiPolygons, which may be empty."""

    strip: str
    line: str | None
    passed: bool
    checks: list[Check]
    covered: GeoJson  # the ground that every view has
    gaps: GeoJson  # what the strip should have covered, and did not
    faults: list[Fault]
    reflight: list[GeoJson]  # proposed lines, as the features of a plan


GRADES = Log("grades.jsonl", Grade)


def read_grades(flight: Path) -> dict[str, Grade]:
    """By the strip's name."""
    return {grade.strip: grade for grade in GRADES.read(flight)}
