import json
import zipfile

import pytest
import shapely

from swathd.pipeline.errors import InputError
from swathd.pipeline.survey.area import read_area

OUTLINE = [[27, 49], [27.1, 49], [27.1, 49.1], [27, 49.1], [27, 49]]
HOLE = [[27.02, 49.02], [27.04, 49.02], [27.04, 49.04], [27.02, 49.02]]
POLYGON = {"type": "Polygon", "coordinates": [OUTLINE, HOLE]}
KML = """<?xml version="1.0" encoding="UTF-8"?>
<kml xmlns="http://earth.google.com/kml/2.1"><Folder><Placemark><name>Поле</name><Polygon>
<outerBoundaryIs><LinearRing><coordinates> 27,49,0 27.1, 49,0
  27.1,49.1,0\t27,49.1,0 </coordinates></LinearRing></outerBoundaryIs>
<innerBoundaryIs><LinearRing><coordinates>27.02,49.02 27.04,49.02 27.04,49.04</coordinates></LinearRing>
</innerBoundaryIs></Polygon></Placemark></Folder></kml>"""


def read(folder, text, encoding="utf-8"):
    (folder / "area").write_text(text if isinstance(text, str) else json.dumps(text), encoding)
    return read_area(folder / "area")


def polygon(*corners):
    return {"type": "Polygon", "coordinates": [corners]}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1251"])
@pytest.mark.parametrize(
    "text",
    [
        POLYGON,
        {"type": "MultiPolygon", "coordinates": [POLYGON["coordinates"]]},
        {"features": [{"geometry": None}, {"geometry": {"geometries": [POLYGON, {"type": "Point"}]}}]},
        KML,
    ],
)
def test_an_area_and_its_hole_are_read_however_they_were_saved(tmp_path, text, encoding):
    assert read(tmp_path, text, encoding).equals(shapely.Polygon(OUTLINE, [HOLE]))


def test_google_earths_own_format_is_read(tmp_path):
    with zipfile.ZipFile(tmp_path / "area.kmz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("doc.kml", KML)
    assert read_area(tmp_path / "area.kmz").equals(shapely.Polygon(OUTLINE, [HOLE]))


def test_a_closed_path_serves_as_an_outline(tmp_path):
    assert read(tmp_path, {"type": "LineString", "coordinates": OUTLINE}).equals(shapely.Polygon(OUTLINE))


def test_an_area_across_the_date_line_stays_small(tmp_path):
    assert read(tmp_path, polygon([179.9, 0], [-179.9, 0], [-179.9, 1], [179.9, 1])).area == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (polygon([27, 49], [28, 50], [28, 49], [27, 50]), "crosses itself .* latitude 49.5"),
        (polygon([35, 139], [36, 139], [36, 140]), "swapped"),
        (polygon([5e5, 54e5], [6e5, 54e5], [6e5, 55e5]), "projected"),
        (polygon([27, 49], [28, 50], [29, 51]), "no ground"),
        (polygon([27, 49], [28, None], [29, 51]), "each corner"),
        ({"type": "Polygon", "coordinates": OUTLINE}, "each corner"),
        ({"type": "Point", "coordinates": [27, 49]}, "no polygon"),
        (KML.replace("27.02,49.02", "27,02,49,02"), "decimal marks"),
        (KML[:200], "not valid KML"),
        ('{"type": ', "not valid JSON"),
        ("", "neither GeoJSON nor KML"),
    ],
)
def test_a_bad_area_gets_a_message_that_names_the_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)
