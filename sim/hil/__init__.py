"""The hardware-in-the-loop kit: fly a scenario past a daemon, and judge it by its bus and its strips."""

from swathd.sim.hil.bench import Attach, Bench
from swathd.sim.hil.verdict import Check, Verdict
from swathd.sim.scenario import Fault, Scenario, load_scenario

__all__ = ["Attach", "Bench", "Check", "Fault", "Scenario", "Verdict", "load_scenario"]
