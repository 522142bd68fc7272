"""Faults on the daemon's own side of the cables: its install, its restarts and its absence."""

import pytest

from swathd.client import Control, NoAnswerError, Subscriber, control
from tests.faults.bench import bench
from tests.support import eventually, free_port, refusal


def test_a_subscriber_is_told_the_state_within_two_seconds_of_joining_and_again_after_a_restart(tmp_path):
    with bench(tmp_path) as daemon, Subscriber(daemon.config.bus.publish, "status") as bus:
        joined_s = daemon.control.status().uptime_s
        assert bus.receive(30).uptime_s < joined_s + 2
        daemon.end()
        while bus.receive(0):
            pass
        daemon.launch()
        ready_s = daemon.await_ready().uptime_s
        assert bus.receive(30).uptime_s < ready_s + 2
        eventually(lambda: bus.receive(30).state == "ready")


def test_a_request_without_a_daemon_is_given_up_within_three_seconds_and_names_the_cause(monkeypatch):
    endpoint = f"tcp://127.0.0.1:{free_port()}"
    assert f"no daemon answers at {endpoint}" in refusal("ctl", "start", "--control", endpoint)
    # A clock that gains a second at each look: a busy machine cannot fail this, and a longer patience does.
    looks = iter(range(1000))
    monkeypatch.setattr(control, "time", type("Clock", (), {"monotonic": lambda: next(looks)}))
    with pytest.raises(NoAnswerError):
        Control(endpoint).start()
    assert next(looks) <= 3
