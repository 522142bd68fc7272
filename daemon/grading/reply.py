"""The answer to `grades`."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import msgspec

from swathd.pipeline.survey.grade import GeoJson, Grade, read_grades
from swathd.pipeline.survey.plan import Plan
from swathd.pipeline.survey.standing import Standing


def grades_reply(grades: Iterable[Grade], standing: Standing, coverage: tuple[float, GeoJson] | None) -> dict[str, Any]:
    """`coverage` is None until it has been worked out."""
    share, missing = (coverage or (0.0, standing.plan.area)) if standing.plan else (None, None)
    listed = []
    for grade in grades:
        plain = msgspec.to_builtins({"checks": grade.checks, "faults": grade.faults})  # the outlines need no copy
        added = bool(grade.reflight) and grade.strip not in standing.waiting
        listed.append(msgspec.structs.asdict(grade) | plain | {"added": added})
    return {"grades": listed, "covered_share": share, "missing": missing}


def stored_reply(flight: Path, plan: Plan | None) -> dict[str, Any]:
    """From a flight's folder alone. It takes a while, so call it in a thread."""
    from swathd.pipeline.survey.coverage import plan_coverage  # brings GDAL, which capture does without

    grades = list(read_grades(flight).values())
    return grades_reply(grades, Standing(plan, grades), plan_coverage(plan.area, grades) if plan else None)
