import numpy as np
import pytest

from swathd.pipeline.errors import InputError
from swathd.pipeline.lines import LINE_TIME, POSE_FIELDS, Quality
from swathd.pipeline.navigation.nav_files import open_trajectory
from swathd.pipeline.timing.gpstime import from_week

WEEK, START_S = 2300, 300_000
OURS = "gps_week,gps_seconds,lat_deg,lon_deg,height_m,roll_deg,pitch_deg,heading_deg\n"
ROW = "{week},{s:.3f},{lat:.10f},{lon:.10f},{h:.4f},{roll:.7f},{pitch:.7f},{heading:.7f}\n"
SPACED = ROW.replace(",", "   ")
POSPAC = (
    "POS Export Utility\nCopyright (c) 1997-2018 Applanix Corporation\n\nParameter setup:\n Mission date: 2024\n\n"
    " TIME, DISTANCE, EASTING, NORTHING, ELLIPSOID HEIGHT, LATITUDE, LONGITUDE, ELLIPSOID HEIGHT, ROLL, PITCH, HEADING"
    "\n\n (time in Sec, distance in Meters, position in Meters, lat, long in Degrees, angles in Degrees)\n\n"
)
EXPLORER = (
    "Project:  Block 7\nProgram:  Inertial Explorer Version 8.90\nDatum:    WGS84\n\n"
    "    Week  GPSTime  Latitude  Longitude  H-Ell  Roll  Pitch  Heading  H-MSL\n"
    " (weeks)    (sec)     (deg)      (deg)    (m) (deg)  (deg)    (deg)    (m)\n"
)


def truth(t):
    return np.array([48 + 5e-4 * t, -15 + 1e-4 * t, 1200 + t, np.sin(t), np.cos(t), (359 + t) % 360])


def export(path, head, row, start_s=START_S, wrap_s=np.inf, steps=range(100), encoding="utf-8", edit=str):
    rows = []
    for t in np.array(steps) / 20:
        values = dict(zip(("lat", "lon", "h", "roll", "pitch", "heading"), truth(t), strict=True))
        extra = {"feet": values["h"] / 0.3048, "rad": np.radians(values["roll"]), "epoch": WEEK * 604_800 + start_s + t}
        rows.append(row.format(week=WEEK, s=(start_s + t) % wrap_s, **values, **extra))
    path.write_text(head + edit("".join(rows)), encoding)
    return path


def assert_true(path, start_s=START_S):
    t, times = np.array([0.51, 2.72, 4.43]), np.zeros(3, LINE_TIME)
    times["gps_ns"] = [from_week(WEEK, start_s + each) for each in t]
    poses = open_trajectory(path, int(times["gps_ns"][-1])).poses(times)
    for name, values in zip(POSE_FIELDS, truth(t), strict=True):
        assert poses[name] == pytest.approx(values, abs=1e-9 if name[0] == "l" else 1e-4), name


@pytest.mark.parametrize(
    ("head", "row"),
    [
        (OURS, ROW),
        (OURS, ROW.replace("{week}", str(WEEK % 1024))),
        (POSPAC, " {s:.5f}  0.0 500000.0 5300000.0  {h} {lat} {lon} {h}  {roll} {pitch} {heading}\n"),
        (EXPLORER, " " + SPACED.replace("\n", " 7.0\n")),
        ("# Week  GPS Time  Lat  Lon  Ellipsoid Height  Roll  Pitch  True Heading\n", SPACED),
        (
            "Time\tLat\tLong\tAlt [ft]\tRoll (rad)\tPitch (°)\tYaw\n",
            "{s}\t{lat}\t{lon}\t{feet}\t{rad}\t{pitch}\t{heading}\n",
        ),
        ("gps_time,lat,lon,height,roll,pitch,heading\n", ROW.replace("{week},{s", "{epoch")),
    ],
    ids=["ours", "ten-bit week", "POSPac", "Inertial Explorer", "spaced titles", "units", "seconds since 1980"],
)
def test_what_other_programs_export_gives_the_same_poses(tmp_path, head, row):
    assert_true(export(tmp_path / "nav.out", head, row))


def test_a_german_spreadsheet_gives_the_same_poses(tmp_path):
    head, row = "Flug 3\n" + OURS.replace(",", ";"), ROW.replace(",", ";")
    assert_true(export(tmp_path / "a", head, row, encoding="utf-16", edit=lambda text: text.replace(".", ",")))


@pytest.mark.parametrize("wrap_s", [604_800, np.inf])
@pytest.mark.parametrize("dated", [True, False])
def test_a_flight_over_the_weeks_end_keeps_its_order(tmp_path, wrap_s, dated):
    head, row = (OURS, ROW) if dated else (OURS.removeprefix("gps_week,"), ROW.removeprefix("{week},"))
    assert_true(export(tmp_path / "a", head, row, 604_798, wrap_s), 604_798)


def test_a_long_file_is_whole_across_its_chunks_and_keeps_our_flags(tmp_path):
    path = export(tmp_path / "a", OURS.replace("\n", ",flags\n"), ROW.replace("\n", ",20\n"), steps=range(20_500))
    trajectory = open_trajectory(path, from_week(WEEK, START_S))
    times = np.zeros(3000, LINE_TIME)
    times["gps_ns"] = np.linspace(0, trajectory.last_ns - trajectory.first_ns, 3000).astype(int) + trajectory.first_ns
    poses = trajectory.poses(times)
    assert (poses["flags"] == Quality.ALIGNING).all()
    assert poses["height_m"] == pytest.approx(np.linspace(1200, 2224.95, 3000))


@pytest.mark.parametrize(
    ("head", "row", "steps", "cause"),
    [
        (OURS.replace("height_m", "H-MSL"), ROW, range(9), "Export ellipsoidal heights"),
        (OURS.replace("lat_deg", "Northing"), ROW, range(9), "not map coordinates"),
        (EXPLORER.replace("(deg)", "(+/-D M S)", 2), SPACED, range(9), "export decimal degrees"),
        (OURS.replace("\n", ",Latitude\n"), ROW.replace("\n", ",47\n"), range(9), "'lat_deg' and 'Latitude' differ"),
        (OURS.replace("\n", ",wander\n"), ROW.replace("\n", ",23\n"), range(9), "wander angle"),
        (OURS, ROW.replace("{lat:.10f}", "480001.2"), range(9), "lat_deg must be from -90 to 90"),
        (OURS, ROW.replace("s:.3f", "s:.0f"), range(99), "more decimals"),
        (OURS, ROW, range(99, 0, -1), "Sort the rows"),
        (OURS, ROW, [500, 501, 2, 3], "goes back by 24.95 s"),
        (OURS, ROW, [], "no rows"),
        ("", ROW, range(9), "a header row must name"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_file_that_could_be_misread_is_refused_with_the_cause(tmp_path, head, row, steps, cause):
    with pytest.raises(InputError, match=cause):
        open_trajectory(export(tmp_path / "a", head, row, steps=steps), from_week(WEEK, START_S))
