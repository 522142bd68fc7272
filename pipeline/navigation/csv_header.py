"""Which columns of an exported trajectory hold what, and in which unit."""

import csv
import re
from math import degrees
from pathlib import Path
from typing import NamedTuple

from swathd.pipeline.errors import InputError
from swathd.pipeline.lines import POSE_FIELDS
from swathd.pipeline.tables import DELIMITERS, read_head

# Without case, spaces, signs and unit. The names after the bar count only where there is none of those before it.
_NAMES = {
    "gps_seconds": "gpsseconds gpstime gpssow gpstow gpssec gpssecs sow tow secondsofweek gpssecondsofweek timeofweek "
    "gpstimeofweek weekseconds gpsweekseconds timegps gpst | time seconds t timestamp utctime utcseconds timeutc utc",
    "gps_week": "gpsweek week weeknumber gpsweeknumber wn",
    "lat_deg": "lat latitude",
    "lon_deg": "lon long lng longitude",
    "height_m": "hell ellipsoidheight ellipsoidalheight ellheight ellht ellhgt heightellipsoid hae "
    "| height h hgt altitude alt",
    "roll_deg": "roll",
    "pitch_deg": "pitch",
    "heading_deg": "heading trueheading hdg | azimuth yaw",
    "wander_deg": "wander wanderangle",
}
_REQUIRED = ("gps_seconds", *POSE_FIELDS)
_ANGLES = dict.fromkeys(("deg", "degs", "degree", "degrees", "dd", "decimaldegrees"), 1.0)
_ANGLES |= dict.fromkeys(("rad", "radian", "radians"), degrees(1))
_LENGTHS = dict.fromkeys(("m", "meter", "meters", "metre", "metres"), 1.0) | {"ft": 0.3048, "feet": 0.3048}
_TIMES = dict.fromkeys(("s", "sec", "secs", "seconds", "sow", "gps", "utc"), 1.0) | {"ms": 1e-3}
_UNITS = {"gps_seconds": _TIMES, "gps_week": {"week": 1.0, "weeks": 1.0}, "height_m": _LENGTHS}
_BRACKETS = re.compile(r"[(\[]([^)\]]*)[)\]]")
_NUMBER = re.compile(r"(?<![\w.])[-+]?\d[\d.]*")
_SEA_LEVEL = re.compile("msl|ortho")


class Column(NamedTuple):
    place: int
    title: str
    scale: float  # into seconds, degrees or metres


class Header(NamedTuple):
    rows: int  # above the first sample
    delimiter: str  # of the samples, which need not be the header's
    titles: list[str]
    columns: dict[str, list[Column]]  # several for one quantity must agree
    utc: bool


def read_header(path: Path) -> Header:
    head, nearest = read_head(path), list[str]()
    for row, line in enumerate(head):
        splits = _splits(line)
        if readings := [titles for titles in splits if not _lacking(titles)]:
            return _header(path, readings, head, row + 1)
        nearest = min(nearest, *splits, key=lambda titles: len(_lacking(titles)))
    lacking, advice = _lacking(nearest), ""
    if "height_m" in lacking and any(_SEA_LEVEL.search(title.lower()) for title in nearest):
        advice = ". Export ellipsoidal heights, and not those above sea level"
    elif "lat_deg" in lacking and any("north" in title.lower() for title in nearest):
        advice = ". Export latitude and longitude, and not map coordinates"
    raise InputError(
        f"{path} is neither an SBET file nor a table with the column {', '.join(lacking)}; a header row must name "
        f"{', '.join(_REQUIRED)}, or the like{advice}"
    )


def _splits(line: str) -> list[list[str]]:
    line = line.lstrip("#%/ ")
    splits = [_cells(line, delimiter) for delimiter in DELIMITERS if delimiter != " "]
    return [*splits, re.findall(r"\S+(?: [(\[][^)\]]*[)\]])?", line), re.split(r"\s{2,}", line.strip())]


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error:
        return []


def _plain(text: str) -> str:
    return re.sub(r"[^a-z0-9]", "", text.lower())


def _matches(titles: list[str], quantity: str) -> list[tuple[int, str]]:
    """The place and the stated unit of each column that holds `quantity`."""
    for names in _NAMES[quantity].split("|"):
        found = []
        for place, title in enumerate(titles):
            name, stated = _plain(_BRACKETS.sub("", title)), _plain("".join(_BRACKETS.findall(title)))
            units = ("", *_UNITS.get(quantity, _ANGLES))
            suffixes = [unit for unit in units if name.endswith(unit) and name.removesuffix(unit) in names.split()]
            found += [(place, stated or unit) for unit in suffixes[:1]]
        if found:
            return found
    return []


def _lacking(titles: list[str]) -> list[str]:
    return [quantity for quantity in _REQUIRED if not _matches(titles, quantity)]


def _header(path: Path, readings: list[list[str]], head: list[str], below: int) -> Header:
    """Titles may hold spaces, so of several `readings` the one with as many cells as the first sample counts."""
    rows = next((row for row in range(below, len(head)) if _is_sample(head[row])), None)
    if rows is None:
        raise InputError(f"{path} has no rows of numbers under its header")
    # Commas may be decimal ones, so they come last.
    delimiter = next((each for each in ";\t|" if each in head[rows]), None) or min(
        ", ", key=lambda each: min(abs(len(_cells(head[rows], each)) - len(titles)) for titles in readings)
    )
    count = len(_cells(head[rows], delimiter))
    titles = min(readings, key=lambda titles: abs(len(titles) - count))
    beneath = (cells for line in head[below:rows] for cells in (_BRACKETS.findall(line), *_splits(line)))
    stated = (list(map(_plain, cells)) for cells in beneath if len(cells) == len(titles))
    units = next((cells for cells in stated if set(cells) & set(_ANGLES)), [""] * len(titles))
    columns = {
        quantity: [_column(path, quantity, place, titles[place], unit or units[place]) for place, unit in found]
        for quantity in _NAMES
        if (found := _matches(titles, quantity))
    }
    plain = list(map(_plain, titles))
    if "trueheading" in _plain(columns["heading_deg"][0].title):
        columns.pop("wander_deg", None)
    if "flags" in plain and {"gpsweek", "gpsseconds", "latdeg"} <= set(plain):  # other programs' flags are not ours
        columns["flags"] = [Column(plain.index("flags"), "flags", 1.0)]
    if delimiter == " " and count != len(titles):
        raise InputError(
            f"{path}, row {rows + 1}: {count} cells under {len(titles)} column names; export it with commas"
        )
    time = columns["gps_seconds"][0].place
    return Header(rows, delimiter, titles, columns, "utc" in plain[time] + units[time])


def _is_sample(line: str) -> bool:
    """Also one with nothing known, such as `7,,,,,,,,,,3`."""
    numbers = _NUMBER.findall(line)
    return not line.startswith("#") and (len(numbers) > 4 or (bool(numbers) and not re.search("[a-zA-Z]", line)))


def _column(path: Path, quantity: str, place: int, title: str, unit: str) -> Column:
    scales = _UNITS.get(quantity, _ANGLES)
    if unit and unit not in scales:
        raise InputError(
            f"{path}: the column {title!r} has the unit {unit!r}; export decimal degrees, ellipsoidal metres and "
            "seconds of the GPS week"
        )
    return Column(place, title, scales.get(unit, 1.0))
