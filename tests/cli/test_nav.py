import pytest
from click.testing import CliRunner

from swathd.cli.nav import command
from swathd.drivers.protocols import PROTOCOLS
from tests.drivers.samples import stream
from tests.drivers.wire import gga, navigation, rmc, sentence
from tests.support import outside_data, refusal, run, swathd

LOG = rmc("120000") + gga("120000") + sentence("PRDID,2,1,30") + gga("120001", quality=0)
TABLE = [
    "gps_week,gps_seconds,lat_deg,lon_deg,height_m,roll_deg,pitch_deg,heading_deg,flags",
    "2318,561618.000000000,48.5000000000,-11.2500000000,530.0000,-1.0000000,2.0000000,30.0000000,0",
]


@pytest.mark.parametrize("data", [LOG, LOG.decode().encode("utf-16"), b"# like " + rmc("110000") + LOG], ids=range(3))
def test_a_log_gives_the_same_rows_however_it_was_saved(data, tmp_path):
    (tmp_path / "log").write_bytes(data)
    assert swathd("nav", tmp_path / "log", "--protocol", "nmea", "--geoid", 30, "--roll-sign", -1).split() == TABLE


def test_what_is_unknown_is_left_empty_and_said(tmp_path):
    (tmp_path / "log").write_bytes(gga("120000", separation=""))
    done = run("nav", tmp_path / "log", "--protocol", "nmea")
    assert done.stdout.split()[1] == ",,48.5000000000,-11.2500000000,500.0000,,,,33"
    assert "no date" in done.stderr and "--geoid" in done.stderr


@pytest.mark.parametrize(
    "data, words",
    [(b"", "empty"), (navigation(1), "applanix"), (gga("120000", quality=0), "no valid fix"), (b"\xf8\x80", "baud")],
    ids=range(4),
)
def test_a_file_without_fixes_is_refused_with_the_likely_cause(data, words, tmp_path):
    (tmp_path / "log").write_bytes(data)
    assert words in refusal("nav", tmp_path / "log", "--protocol", "nmea")


@pytest.mark.parametrize("name", PROTOCOLS)
def test_each_protocol_is_detected_and_gives_the_same_rows_as_when_named(name, tmp_path):
    (tmp_path / "log").write_bytes(bytes(range(256)) + stream(name, range(3)))
    detected, named = (
        CliRunner().invoke(command, [str(tmp_path / "log"), *more]) for more in ([], ["--protocol", name])
    )
    assert detected.stdout == named.stdout and len(named.stdout.split()) > 3
    assert f"the protocol is {name}\n" in detected.stderr


def test_a_stream_of_nmea_and_ubx_is_read_as_both(tmp_path):
    (tmp_path / "log").write_bytes(stream("nmea", range(3)) + stream("ubx", range(2, 4)))
    done = CliRunner().invoke(command, [str(tmp_path / "log")])
    assert "ubx, mixed with nmea" in done.stderr and len(done.stdout.split()) == 5


def test_a_unit_without_position_or_time_gives_its_attitudes():
    done = CliRunner().invoke(command, [str(outside_data("captures/vectornav/vn100-F00294.bin"))])
    assert done.stdout.split()[1] == ",,,,,14.2294369,-7.0784073,135.9274139,1"
    assert "99 attitudes" in done.stderr and "sends no position" in done.stderr


def test_a_file_in_no_known_protocol_is_refused(tmp_path):
    (tmp_path / "log").write_bytes(b"\xf8\x80" * 99)
    assert "none of the protocols" in refusal("nav", tmp_path / "log")
