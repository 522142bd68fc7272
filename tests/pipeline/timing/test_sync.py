import csv
from contextlib import closing

import numpy as np
import pytest

from swathd.pipeline.lines import STAMP, Quality
from swathd.pipeline.navigation.records import EventMark, Solution
from swathd.pipeline.timing.live import LiveTiming
from swathd.pipeline.timing.refit import Refit
from tests.pipeline.timing.bench import START_NS, Bench, configuration
from tests.support import outside_data

NORMAL = {
    "plain": {},
    "narrow ticks and counters": {"tick_bits": 24, "counter_bits": 8},
    "one view flags pulses": {"pulse_views": (1,)},
    "slow pulses": {"pulse_hz": 0.5, "seconds": 30},
    "ten pulses a second": {"pulse_hz": 10},
    "a hundred pulses a second": {"pulse_hz": 100, "camera_lag_s": -0.008, "seconds": 4},
    "a fast clock": {"drift_ppm": 600},
    "a warming clock": {"drift_ppm": -300, "drift_ppm_per_s": 0.2, "seconds": 70, "views": 1},
    "a slow camera link": {"camera_delay_s": 0.16},
    "a slow navigation link": {"nav_delay_s": 0.16},
    "a stated long lag": {"camera_delay_s": 1.3, "camera_lag_s": 1.3},
    "one line a block": {"block_lines": 1, "line_hz": 50},
    "uneven lines": {"line_jitter_s": 1e-3},
    "a stall longer than a wrap": {"stall": (5, 8), "tick_bits": 24},
}


@pytest.mark.parametrize("name", NORMAL)
def test_lines_are_timed_within_ten_microseconds_from_the_third_pulse_on(name):
    bench = Bench(**NORMAL[name]).fly()
    for live, refit in zip(bench.live, bench.refit, strict=True):
        assert live.worst_s(2 / bench.pulse_hz + 0.3) < 10e-6
        assert refit.worst_s() < 5e-6
        assert (live.lost, live.gaps_s, refit.lost, refit.gaps_s) == (0, [], 0, [])
    assert bench.worst_sigmas < 5
    status = bench.status_at(np.inf)
    assert (status.locked, status.missed, status.false, status.relocks, status.problem) == (True, 0, 0, 0, None)
    assert status.sigma_s < 20e-6
    assert status.drift_ppm == pytest.approx(bench.drift_ppm + bench.drift_ppm_per_s * bench.seconds, abs=1.5)


def test_missed_and_false_pulses_are_counted_and_move_no_line():
    bench = Bench(no_marks=(4.4, 4.6), false_marks_s=(4.5003, 6.121, 7.0001)).fly()
    status = bench.status_at(np.inf)
    assert (status.paired, status.missed, status.false, status.relocks) == (23, 1, 3, 0)
    assert max(bench.live[0].worst_s(1), bench.refit[0].worst_s()) < 10e-6


def test_a_missed_and_a_false_pulse_at_the_start_give_no_wrong_lock():
    bench = Bench(no_marks=(0.4, 0.6), false_marks_s=(0.03, 0.52)).fly()
    assert bench.refit[0].worst_s() < 10e-6
    assert bench.worst_sigmas < 5


@pytest.mark.parametrize(("span", "count"), [((6.5, 6.505), 1), ((3, 4.28), 256), ((3, 9.5), 1300)])
def test_a_loss_is_counted_exactly_and_in_its_own_view_however_often_things_wrap(span, count):
    bench = Bench(lost={1: span}, tick_bits=24, counter_bits=8).fly()
    for whole, holed in (bench.live, bench.refit):
        assert (whole.lost, whole.gaps_s, holed.lost, holed.gaps_s) == (0, [], count, [span[1]])
        assert holed.worst_s(1) < 10e-6


def test_a_long_silence_of_the_only_view_keeps_its_times():
    bench = Bench(views=1, seconds=60, lost={0: (5, 50)}, tick_bits=24, counter_bits=8, drift_ppm=300).fly()
    assert bench.live[0].lost == 9000
    assert bench.refit[0].worst_s() < 10e-6
    assert bench.worst_sigmas < 5


@pytest.mark.parametrize("bits", [(64, 32), (24, 8), (32, 16)])
@pytest.mark.parametrize("off_s", [0.02, 2.3])
def test_a_restart_loses_no_line_and_is_timed_afresh(bits, off_s):
    bench = Bench(restart=(5.1, 5.1 + off_s), tick_bits=bits[0], counter_bits=bits[1]).fly()
    for times in bench.live + bench.refit:
        assert times.lost == 0
        assert times.gaps_s == [pytest.approx(5.1 + off_s, abs=0.006)]
        assert times.worst_s(9) < 10e-6
    assert bench.refit[0].worst_s() < 10e-6
    assert bench.worst_sigmas < 5
    assert not bench.status_at(5.25 + off_s).locked
    assert bench.status_at(np.inf).locked


@pytest.mark.parametrize("off_s", [3.4, 3.54, 3.68])
def test_a_restart_whose_narrow_stamps_roughly_fit_a_loss_is_not_taken_for_one(off_s):
    bench = Bench(seconds=11, restart=(3.4, 3.4 + off_s), lost={0: (3.4, 3.6 + off_s)}, tick_bits=24, counter_bits=10)
    assert bench.fly().live[0].lost == 0
    assert bench.worst_sigmas < 5


@pytest.mark.parametrize("step_s", [0.003, -0.5, 0.5, 60.0])
def test_lines_lost_while_the_clock_steps_are_still_counted_and_the_next_ones_keep_their_times(step_s):
    bench = Bench(lost={0: (3, 6), 1: (3, 6)}, step=(4.2, step_s), counter_bits=32).fly()
    assert [times.lost for times in bench.live + bench.refit] == [600] * 4
    assert bench.worst_sigmas < 5
    assert bench.refit[0].worst_s() < 10e-6


@pytest.mark.parametrize("step_s", [40e-6, -300e-6, 0.003, -0.004, 0.005, 0.1, -0.1, 0.5, -2.0, 3600.0])
@pytest.mark.parametrize("pulse_hz", [2, 10])
def test_a_clock_step_is_never_silent_and_is_placed_on_its_line_afterwards(step_s, pulse_hz):
    bench = Bench(seconds=8, step=(4.222, step_s), pulse_hz=pulse_hz).fly()
    assert bench.worst_sigmas < 5
    assert bench.status_at(np.inf).relocks == 1
    assert any(not status.locked for t, status in bench.statuses if t > 4)
    for live, refit in zip(bench.live, bench.refit, strict=True):
        assert live.worst_s(6) < 10e-6
        assert refit.worst_s() < 10e-6
        assert (live.lost, live.gaps_s) == (0, [])


def test_a_step_hidden_among_uneven_lines_is_covered_by_sigma_afterwards():
    bench = Bench(line_jitter_s=1e-3, step=(5.222, 400e-6)).fly()
    assert bench.refit[0].worst_sigmas < 5
    assert bench.refit[0].worst_s(5.6) < 10e-6


def test_holdover_is_flagged_and_its_uncertainty_grows_with_the_error():
    bench = Bench(views=1, seconds=80, no_marks=(10, 70), drift_ppm_per_s=0.1).fly()
    live = bench.live[0]
    held = (live.true_s > 12) & (live.true_s < 70)
    assert live.flagged(Quality.HOLDOVER)[held].all()
    assert (np.diff(live.times["sigma_s"][held]) > 0).all()
    assert bench.worst_sigmas < 5
    assert live.worst_s(72) < 10e-6
    assert "sync cable" in bench.status_at(11.5).problem
    assert not bench.status_at(12).locked
    assert bench.status_at(np.inf).missed == 120


def test_noisy_marks_and_coarse_ticks_widen_sigma():
    for bench in (Bench(mark_noise_s=12e-6, seconds=30).fly(), Bench(tick_hz=1e4).fly()):
        assert bench.worst_sigmas < 5
        assert bench.refit[0].worst_s() < 100e-6


@pytest.mark.parametrize(("fault", "cause"), [({"no_marks": (0, 99)}, "sync cable"), ({"pulse_hz": 0}, "flags no")])
def test_the_operator_learns_of_absent_pulses_within_two_seconds(fault, cause):
    bench = Bench(seconds=3, **fault).fly()
    assert cause in bench.status_at(2).problem
    assert all(times.flagged(Quality.NO_TIME).all() for times in bench.live + bench.refit)


def test_pulses_too_frequent_to_tell_apart_are_declared_so():
    bench = Bench(pulse_hz=100, seconds=3).fly()
    assert bench.worst_sigmas < 5
    assert "camera_lag_s" in bench.status_at(3).problem
    assert not bench.status_at(3).locked


def test_the_status_measures_the_lag_that_frequent_pulses_need():
    assert Bench().fly().status_at(12).camera_lag_s == pytest.approx(-0.008, abs=0.001)


def test_a_lag_near_half_the_pulse_interval_is_declared_ambiguous():
    bench = Bench(camera_delay_s=0.3).fly()
    assert bench.worst_sigmas < 5
    assert "camera_lag_s" in bench.status_at(12).problem


def test_one_garbled_stamp_does_not_strand_the_other_view_on_an_old_clock():
    bench = Bench(garbled_line=1003, pulse_views=(1,)).fly()
    assert bench.worst_sigmas < 5
    for live in bench.live:
        assert live.worst_s(7.5) < 10e-6
        assert not live.flagged(Quality.HOLDOVER).any()


def test_marks_of_other_inputs_and_units_are_ignored():
    live = LiveTiming(configuration(tick_hz=1000))
    for n in range(5):
        live.on_records("pos", [EventMark(START_NS + n * 10**9, 2, n)], n * 10**9)
        live.on_records("other", [EventMark(START_NS + n * 10**9, 1, n)], n * 10**9)
        live.on_lines(0, np.array([(n, 1, n * 1000)], STAMP), n * 10**9)
    assert live.status(5 * 10**9).paired == 0


def test_the_real_aviris_clock_runs_3_1_ppm_slow_and_loses_no_frame():
    with outside_data("aviris-clock/frames.csv").open() as file:
        frames = np.array([(int(row["counter"]), 0, int(row["ticks"])) for row in csv.DictReader(file)], STAMP)
    week_ns, edges = 2000 * 604_800 * 10**9, {404_168_429: 420_570, 419_168_382: 420_720}
    config = configuration(2, tick_hz=100_000, tick_bits=32, counter_bits=14)
    # The PPS edges fall between frames, so a second view carries them.
    blocks = [(0, block) for block in np.array_split(frames, 300)]
    blocks += [(1, np.array([(n, 1, ticks)], STAMP)) for n, ticks in enumerate(edges)]
    live = LiveTiming(config)
    with closing(Refit(config)) as refit:
        for view, stamps in sorted(blocks, key=lambda block: block[1]["ticks"][-1]):
            ticks = int(stamps["ticks"][-1])
            for timing in (live, refit):
                timing.on_lines(view, stamps, ticks * 10_000)
                if view == 1:
                    gps_ns = week_ns + edges[ticks] * 10**9
                    timing.on_records("pos", [Solution(gps_ns), EventMark(gps_ns, 1, 0)], ticks * 10_000)
        times = refit.times(0, 0, len(frames))
    assert live.status(ticks * 10_000).drift_ppm == pytest.approx(-3.1, abs=0.05)
    assert (len(times), refit.lost[0]) == (15_112, 0)
    assert not (times["flags"] & (Quality.NO_TIME | Quality.GAP_BEFORE).value).any()
    expected_s = 420_570 + (frames["ticks"] - 404_168_429) * 150 / 14_999_953
    assert np.abs((times["gps_ns"] - week_ns) / 1e9 - expected_s).max() < 1e-6
