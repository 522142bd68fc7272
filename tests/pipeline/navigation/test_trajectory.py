import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from swathd.pipeline.lines import LINE_TIME, POSE, POSE_FIELDS, Quality
from swathd.pipeline.navigation.records import Solution
from swathd.pipeline.navigation.trajectory import Trajectory

START_NS = 1_400_000_000 * 10**9
PIXEL_RAD = 90e-6
SAMPLES_S, LINES_S = np.arange(400) / 200, np.linspace(0.1, 1.9, 2001)


def at(seconds, dtype=LINE_TIME):
    times = np.zeros(len(seconds), dtype)
    times["gps_ns"] = START_NS + np.round(np.array(seconds) * 1e9).astype(int)
    return times


def flight(t, vibration_deg=0.03):
    """Eastward over the antimeridian, turning through north, shaking on every axis."""
    poses, shake = at(t, POSE), vibration_deg * np.sin(2 * np.pi * 20 * t)
    poses["lat_deg"], poses["lon_deg"], poses["height_m"] = 60 + 1e-4 * t, (359.999 + 1e-3 * t) % 360 - 180, 900 + t
    poses["roll_deg"], poses["pitch_deg"], poses["heading_deg"] = 5 + shake, 2 - shake, (t - 1 + shake) % 360
    return poses


def streamed(samples):
    trajectory = Trajectory()
    for gps_ns, _, flags, *values in samples.tolist():
        trajectory.add(Solution(gps_ns, *values, flags))
    return trajectory


def error_px(found, true):
    first, second = (
        Rotation.from_euler("ZYX", np.c_[poses["heading_deg"], poses["pitch_deg"], poses["roll_deg"]], degrees=True)
        for poses in (found, true)
    )
    return (first * second.inv()).magnitude().max() / PIXEL_RAD


def unknown(poses):
    return poses["flags"] & Quality.NO_POSE.value != 0


@pytest.fixture(params=[streamed, Trajectory.from_poses], ids=["streamed", "bulk"])
def build(request):
    return request.param


@pytest.mark.parametrize("jitter_s", [0, 0.0015])
def test_vibration_is_followed_to_a_twentieth_of_a_pixel_through_north_and_the_antimeridian(build, jitter_s):
    samples = flight(SAMPLES_S + np.random.default_rng(1).uniform(-jitter_s, jitter_s, 400))
    found, true = build(samples).poses(at(LINES_S)), flight(LINES_S)
    assert error_px(found, true) < 0.05
    assert np.abs((found["lon_deg"] - true["lon_deg"] + 180) % 360 - 180).max() < 1e-9
    assert np.abs(found["lat_deg"] - true["lat_deg"]).max() < 1e-9
    assert ((found["heading_deg"] >= 0) & (found["heading_deg"] < 360)).all()


@pytest.mark.parametrize(
    ("name", "value"),
    [("roll_deg", 9), ("heading_deg", 181), ("lat_deg", 0), ("lat_deg", 1e300), ("height_m", 950), ("gps_ns", 2**62)],
)
def test_one_absurd_sample_leaves_no_trace(build, name, value):
    samples = flight(SAMPLES_S)
    samples[name][177] = value
    found, true = build(samples).poses(at(LINES_S)), flight(LINES_S)
    assert error_px(found, true) < 0.05
    assert np.abs(found["lat_deg"] - true["lat_deg"]).max() < 1e-9
    assert np.abs(found["height_m"] - true["height_m"]).max() < 1e-6


def test_repeated_and_backward_times_change_nothing(build):
    order = np.r_[0:100, 99, 100:200, 150:160, 200:400]
    assert error_px(build(flight(SAMPLES_S[order])).poses(at(LINES_S)), flight(LINES_S)) < 0.05


def test_a_loop_with_a_fast_roll_is_kept(build):
    def aerobatics(t):
        poses, turn = flight(t), Rotation.from_euler("YX", np.c_[90 * t, 400 * t + 0.3], degrees=True)
        nose_off_vertical = Rotation.from_euler("X", 0.01, degrees=True) * turn
        poses["heading_deg"], poses["pitch_deg"], poses["roll_deg"] = nose_off_vertical.as_euler("ZYX", True).T
        return poses

    assert error_px(build(aerobatics(SAMPLES_S[::4])).poses(at(LINES_S)), aerobatics(LINES_S)) < 0.05


def test_a_slow_unit_in_rough_air_keeps_every_sample(build):
    samples = flight(np.arange(30.0))
    samples["roll_deg"] = np.random.default_rng(1).uniform(-30, 30, 30)
    trajectory = build(samples)
    assert error_px(trajectory.poses(samples), samples) < 1e-6
    assert not unknown(trajectory.poses(at(np.linspace(0, 29, 500)))).any()


def test_no_pose_is_invented_before_after_or_across_an_outage(build):
    trajectory = build(flight(SAMPLES_S[(SAMPLES_S <= 0.5) | (SAMPLES_S >= 1)]))
    poses = trajectory.poses(at([-0.001, 0, 0.5, 0.501, 0.999, 1, 1.995, 1.996]))
    assert unknown(poses).tolist() == [True, False, False, True, True, False, False, True]
    assert all(np.isnan(poses[name][unknown(poses)]).all() for name in POSE_FIELDS)


def test_flags_of_lines_and_solutions_reach_the_poses(build):
    samples, times = flight(SAMPLES_S), at([0.2, 1.5, 1.6])
    samples["flags"][:100], times["flags"] = Quality.ALIGNING, [Quality.GAP_BEFORE, 0, Quality.NO_TIME]
    expected = [Quality.ALIGNING | Quality.GAP_BEFORE, 0, Quality.NO_TIME | Quality.NO_POSE]
    assert build(samples).poses(times)["flags"].tolist() == expected


def test_settled_poses_never_change_though_position_and_attitude_come_apart():
    trajectory, early = Trajectory(), []
    assert trajectory.settled_ns is None
    samples = flight(SAMPLES_S)
    samples["roll_deg"][203] = 40
    for name in POSE_FIELDS[:3]:
        samples[name][np.arange(400) % 3 > 0] = np.nan
    for n, (gps_ns, _, _, *values) in enumerate(samples.tolist()):
        trajectory.add(Solution(gps_ns, *values))
        if n > 20:
            early.append(trajectory.poses(np.array([(trajectory.settled_ns - 1000, 0, 0)], LINE_TIME)))
            trajectory.forget_before(trajectory.settled_ns - 1000)
    early = np.concatenate(early)
    assert not unknown(early).any()
    assert error_px(early, Trajectory.from_poses(samples).poses(early)) < 1e-6
    assert unknown(trajectory.poses(at([0.5]))).all()
