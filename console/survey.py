"""The plan, the grades, the exposures and surveyed points, in the map's coordinates."""

import numpy as np

from swathd.client.source import Fields
from swathd.console.hub import Hub


def placed_plan(hub: Hub, reply: Fields) -> Fields:
    plan = reply.get("plan")
    return reply | {"plan": plan and plan | {"features": [hub.drawn(feature) for feature in plan["features"]]}}


def placed_grades(hub: Hub, reply: Fields) -> Fields:
    grades = [
        grade
        | {key: _placed(hub, grade[key]) for key in ("covered", "gaps")}
        | {"reflight": [hub.drawn(line) for line in grade["reflight"]]}
        for grade in reply.get("grades", [])
    ]
    return reply | {"grades": grades, "missing": _placed(hub, reply.get("missing"))}


def placed_triggers(hub: Hub, reply: Fields) -> Fields:
    """Each gains `place`, east and north, which is None without a position."""
    return reply | {"triggers": [_exposure(hub, trigger) for trigger in reply.get("triggers", [])]}


def placed_points(hub: Hub, reply: Fields) -> Fields:
    """Each gains `place`, which is None until there is a map, and where that does not reach."""
    points = reply["points"]
    degrees = np.array([(point["lon_deg"], point["lat_deg"]) for point in points], float)
    places = hub.frame.to_map(degrees) if hub.frame and points else degrees * np.nan
    known = [place.tolist() if np.isfinite(place).all() else None for place in places]
    return reply | {"points": [point | {"place": place} for point, place in zip(points, known, strict=True)]}


def _exposure(hub: Hub, trigger: Fields) -> Fields:
    points = np.array([(trigger.get("lon_deg"), trigger.get("lat_deg")), *(trigger.get("footprint") or [])], float)
    if not np.isfinite(points).all():
        return trigger | {"place": None, "footprint": None}
    place, *footprint = hub.frame_for(trigger["lat_deg"], trigger["lon_deg"]).to_map(points).tolist()
    return trigger | {"place": place, "footprint": footprint or None}


def _placed(hub: Hub, geometry: Fields | None) -> Fields | None:
    """None for one that is empty."""
    return hub.drawn({"geometry": geometry})["geometry"] if geometry and geometry.get("coordinates") else None
