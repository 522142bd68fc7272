"""Bench tests of an installation: pytest examples/test_installation.py [--swathd-config aircraft.toml]"""

from pathlib import Path

import pytest

from swathd.sim.hil import Fault

SCENARIOS = sorted(Path(__file__).with_name("scenarios").glob("*.toml"))


@pytest.mark.parametrize("scenario", SCENARIOS, ids=lambda path: path.stem)
def test_the_installation_survives(swathd_hil, scenario):
    swathd_hil(scenario)


def test_the_operator_learns_of_a_loose_sync_cable(swathd_bench):
    bench = swathd_bench()
    bench.wait_for(lambda status: status.sync.locked and not status.alarms)
    bench.inject(Fault(kind="missed_pulses", for_s=3))
    status = bench.wait_for(lambda status: status.alarms)
    assert "cable" in status.alarms[0].text
    bench.fly(6)
    verdict = bench.judge()
    assert not verdict.failures, str(verdict)
