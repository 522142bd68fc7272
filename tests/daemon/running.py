"""A real daemon process with the simulator's devices, for any test that needs one."""

import os
import signal
import subprocess
from contextlib import contextmanager, suppress
from functools import cache

from msgspec.structs import replace

from swathd.client import Control, NoAnswerError
from swathd.pipeline.config.files import to_toml
from swathd.sim import sensors
from swathd.sim.flight import Flight
from swathd.sim.scenario import Ground, Scenario
from swathd.sim.simulator import Simulator
from tests.support import SWATHD, eventually

COMPILE_PATIENCE_S = 240


@cache
def small_flight():
    return Flight(Scenario(ground=Ground(size_m=(300, 300))), sensors.three_views(pixels=200))


class Daemon:
    def __init__(self, simulator, config, command, log_path):
        self.simulator, self.config, self.command, self.log_path = simulator, config, command, log_path
        self.control = Control(config.bus.control)
        log_path.write_text("")
        self.launch()

    def launch(self):
        with self.log_path.open("a") as log:
            self.process = subprocess.Popen(self.command, stderr=log, start_new_session=True)

    def status_when(self, condition, patience_s=30):
        """The first status that meets `condition`."""

        def met():
            assert self.process.poll() is None, self.log_path.read_text()
            with suppress(NoAnswerError):
                status = self.control.status()
                return condition(status) and status

        return eventually(met, patience_s)

    def record(self, lines):
        """Start a strip, and return it, still open, once every view has this many lines in it."""
        before = self.control.status().views
        strip = self.control.start()
        self.status_when(lambda now: all(now.views[name].recorded >= before[name].recorded + lines for name in before))
        return strip


@contextmanager
def running(folder, flight=None, take_off=True, prefix=(), **tables):
    """A daemon that is ready and, after `take_off`, synchronised. `tables` change keys: recording={"buffer_mb": 1}."""
    with Simulator(flight or small_flight(), folder, free_ports=True) as simulator:
        changes = {name: replace(getattr(simulator.config, name), **keys) for name, keys in tables.items()}
        config, config_path, log_path = replace(simulator.config, **changes), folder / "run.toml", folder / "run.log"
        config_path.write_text(to_toml(config))
        daemon = Daemon(simulator, config, [*prefix, SWATHD, "run", config_path], log_path)
        try:
            daemon.status_when(lambda status: status.state == "ready", COMPILE_PATIENCE_S)
            if take_off:
                simulator.take_off()
                daemon.status_when(lambda status: status.sync.locked)
            yield daemon
        finally:
            process = daemon.process
            process.terminate()
            with suppress(subprocess.TimeoutExpired):
                process.wait(10)
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()
