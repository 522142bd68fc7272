"""The area to survey, from GeoJSON, KML or KMZ."""

import json
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from swathd.pipeline.arrays import Array
from swathd.pipeline.errors import InputError
from swathd.pipeline.text import read_text

MAX_CHARACTERS = 20_000_000
MAX_CORNERS = 100_000
MAX_POLYGONS = 500

Rings = list[Any]  # the outline and then the holes, each a list of (longitude, latitude, ...)


def read_area(path: Path) -> BaseGeometry:
    """All the file's polygons as one, in degrees. Across the 180th meridian, longitudes run on beyond it."""
    text = (_unzip(path) if zipfile.is_zipfile(path) else read_text(path, MAX_CHARACTERS)).strip()
    try:
        if not text.startswith(("<", "{", "[")):
            raise InputError("this is neither GeoJSON nor KML; export the area as one of them")
        polygons, tracks = _from_kml(text) if text.startswith("<") else _from_geojson(text)
        # People also draw an outline with the path tool.
        polygons = polygons or [[track] for track in tracks if len(track) > 3 and track[0] == track[-1]]
        return _united([[_corners(ring) for ring in rings] for rings in polygons if rings])
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _unzip(path: Path) -> str:
    try:
        with zipfile.ZipFile(path) as archive:
            names = [name for name in archive.namelist() if name.lower().endswith(".kml")]
            if not names:
                raise InputError(f"{path} holds no KML; export the area as GeoJSON, KML or KMZ")
            with archive.open(names[0]) as file:
                data = file.read(MAX_CHARACTERS + 1)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(f"{path} cannot be unpacked: {error}") from None
    if len(data) > MAX_CHARACTERS:
        raise InputError(f"{path} unpacks to more than the {MAX_CHARACTERS:,} characters allowed")
    return data.decode("utf-8-sig", "replace")


def _from_geojson(text: str) -> tuple[list[Rings], list[Any]]:
    try:
        shapes = list(_geometries(json.loads(text, strict=False)))
        polygons = [list(points) for kind, points in shapes if kind == "polygon"]
        return polygons, [list(points) for kind, points in shapes if kind == "linestring"]
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno} is not valid JSON in UTF-8: {error.msg}") from None
    except (TypeError, ValueError, RecursionError):
        raise InputError("a geometry's coordinates are not lists of positions, as GeoJSON has them") from None


def _geometries(node: Any) -> Iterator[tuple[str, Any]]:
    """The kind and coordinates of each single geometry, however deep in features and collections."""
    if isinstance(node, list):
        for each in node:
            yield from _geometries(each)
    elif isinstance(node, dict):
        node = {key.lower(): value for key, value in node.items()}
        kind, points = str(node.get("type")).strip().lower(), node.get("coordinates") or []
        for part in points if kind.startswith("multi") else [points]:
            yield kind.removeprefix("multi"), part
        yield from _geometries([node[key] for key in ("features", "geometry", "geometries") if key in node])


def _from_kml(text: str) -> tuple[list[Rings], list[Any]]:
    if "<!ENTITY" in text:
        raise InputError("KML with entity declarations is not read; save it again from a map program")
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise InputError(f"this is not valid KML: {error}") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2].lower()
    polygons = [
        _kml_paths(polygon, "outerboundaryis") + _kml_paths(polygon, "innerboundaryis")
        for polygon in root.iter("polygon")
    ]
    return polygons, [] if polygons else _kml_paths(root, "linestring") + _kml_paths(root, "linearring")


def _kml_paths(parent: ElementTree.Element, tag: str) -> list[Any]:
    texts = ["".join(found.itertext()) for holder in parent.iter(tag) for found in holder.iter("coordinates")]
    return [[point.split(",") for point in re.sub(" ?, ?", ",", " ".join(text.split())).split()] for text in texts]


def _corners(ring: Any) -> Array:
    try:
        if any(not isinstance(point, list) or len(point) not in (2, 3, 4) for point in ring):
            raise ValueError
        if any(len(point) == 4 and isinstance(point[0], str) for point in ring):  # decimal commas in KML
            raise ValueError
        corners = np.array([point[:2] for point in ring], float).reshape(-1, 2)
        if not np.isfinite(corners).all():
            raise ValueError
    except (TypeError, ValueError, OverflowError):
        raise InputError("each corner of a polygon must be longitude,latitude, with points as decimal marks") from None
    if len(np.unique(corners, axis=0)) < 3:
        raise InputError("a polygon needs at least three corners")
    x, y = corners[np.abs(corners).max(1).argmax()]
    if max(abs(x), abs(y)) > 360:
        raise InputError(
            f"({x:.0f}, {y:.0f}) looks like projected coordinates; save the area in degrees of WGS 84 (EPSG:4326)"
        )
    if (worst := np.abs(corners[:, 1]).max()) > 90:
        raise InputError(f"there is no latitude of {worst:g}°: latitude and longitude seem swapped; longitude is first")
    return corners


def _united(polygons: list[list[Array]]) -> BaseGeometry:
    if not polygons:
        raise InputError("there is no polygon in it; draw the area as one")
    if len(polygons) > MAX_POLYGONS or sum(len(ring) for rings in polygons for ring in rings) > MAX_CORNERS:
        raise InputError(f"an area has at most {MAX_POLYGONS} polygons and {MAX_CORNERS:,} corners; simplify it")
    first_deg = (polygons[0][0][0, 0] + 180) % 360 - 180
    shapes = []
    for number, rings in enumerate(polygons, 1):
        for ring in rings:
            ring[:, 0] -= 360 * np.round((ring[:, 0] - first_deg) / 360)
        shapes.append(shapely.Polygon(rings[0], rings[1:]))
        _require_valid(shapes[-1], f"polygon {number}" if len(polygons) > 1 else "the polygon")
    return shapely.union_all(shapes)


def _require_valid(polygon: shapely.Polygon, name: str) -> None:
    if polygon.convex_hull.area < 1e-14:
        raise InputError(f"{name} encloses no ground: its corners lie on one line")
    if polygon.is_valid:
        return
    reason, _, place = str(shapely.is_valid_reason(polygon)).rstrip("]").partition("[")
    lon, lat = map(float, place.split()[:2])
    fault = "crosses itself (a self-intersection)" if "intersection" in reason else f"is not valid ({reason.lower()})"
    raise InputError(f"{name} {fault} at latitude {lat:.6f}, longitude {lon:.6f}; check the order of its corners")
