"""Flies the simulator through the real daemon to a subscriber."""

import itertools
import subprocess
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from msgspec.structs import replace

from swathd.client import Control, RefusedError, Subscriber
from swathd.client.export import export_map
from swathd.client.status import Status
from swathd.client.tile_store import TileStore
from swathd.client.watcher import Watcher
from swathd.pipeline.config.model import Config
from swathd.pipeline.config.service import Console
from swathd.pipeline.errors import SwathdError
from swathd.sim.flight import Flight
from swathd.sim.outputs import free_port
from swathd.sim.process import READY_PATIENCE_S, check_alive, command, run_daemon
from swathd.sim.sensors import three_views
from swathd.sim.simulator import Simulator

STEP_S = 0.1
LOCK_PATIENCE_S = 30.0
MAP_SETTLES_S = 1.0


class DemoError(SwathdError):
    """A part of the demonstration did not do its job."""


@dataclass(frozen=True)
class Flown:
    strips: list[Path]
    live_map: list[Path]
    status: Status


def unused_folder(wanted: Path) -> Path:
    """`wanted` if it is new or empty, else a new folder inside it."""
    wanted.mkdir(parents=True, exist_ok=True)
    if not any(wanted.iterdir()):
        return wanted
    folder = next(path for n in itertools.count(2) if not (path := wanted / f"run-{n:03d}").exists())
    folder.mkdir()
    return folder


def with_console() -> Config:
    """The default sensor, with a console on a free port."""
    return replace(three_views(), console=Console(listen=f"127.0.0.1:{free_port()}"))


def fly(
    flight: Flight,
    folder: Path,
    strips_s: Sequence[float],
    report: Callable[[str], None],
    *,
    on_ready: Callable[[], None] = lambda: None,
    later_strips_s: float | None = None,
) -> Flown:
    """Record a strip of each of these lengths, and save the live map as a subscriber saw it.

    With `later_strips_s`, fly on until KeyboardInterrupt, and end any strip that somebody starts at that length.
    """
    log_path, map_folder = folder / "daemon.log", folder / "live-map"
    map_folder.mkdir()
    with (
        Simulator(flight, folder, free_ports=True) as simulator,
        run_daemon(simulator.config_path, log_path) as daemon,
        Subscriber(simulator.config.bus.publish, topics=()) as subscriber,
        TileStore(map_folder / "tiles.sqlite") as store,
    ):
        pilot = _Pilot(simulator, daemon, log_path, Watcher(subscriber, store), report)
        pilot.wait_for("Starting the daemon (the first run compiles)", READY_PATIENCE_S, lambda s: s.state == "ready")
        on_ready()
        simulator.take_off()
        pilot.wait_for("Waiting for sync", LOCK_PATIENCE_S, lambda now: now.sync.locked)
        try:
            for number, seconds in enumerate(strips_s, 1):
                pilot.record(f"Strip {number} of {len(strips_s)}", seconds)
            if later_strips_s is not None:
                pilot.cruise(later_strips_s)
            pilot.watcher.follow(MAP_SETTLES_S)
        except KeyboardInterrupt:
            if later_strips_s is None or not pilot.strips:
                raise
            daemon.terminate()  # it closes the open strip, and publishes its last figures
            daemon.wait()
            pilot.watcher.follow(STEP_S)
        assert pilot.watcher.status
        strips = sorted(path for path in pilot.strips[0].parent.glob("strip-*") if path.is_dir())
        return Flown(strips, export_map(store, map_folder), pilot.watcher.status)


class _Pilot:
    """Starts and stops strips, and gives way to a person who does the same at the console."""

    def __init__(
        self,
        simulator: Simulator,
        daemon: subprocess.Popen[bytes],
        log_path: Path,
        watcher: Watcher,
        report: Callable[[str], None],
    ) -> None:
        self.watcher = watcher
        self.strips: list[Path] = []
        self._simulator, self._daemon, self._log_path, self._report = simulator, daemon, log_path, report
        self._control = Control(simulator.config.bus.control)

    def wait_for(self, stage: str, patience_s: float, condition: Callable[[Status], bool]) -> None:
        deadline_s = time.monotonic() + patience_s
        while not (self.watcher.status and condition(self.watcher.status)):
            if time.monotonic() > deadline_s:
                summary = f"{stage}: {self.watcher.summary()}"
                raise DemoError(f"gave up after {patience_s:g} s. {summary} (see {self._log_path})")
            self._step(stage)

    def record(self, stage: str, seconds: float) -> None:
        strip = self._open_strip() or self._control.start()
        self.strips.append(strip)
        began_s = time.monotonic()
        while (elapsed_s := time.monotonic() - began_s) < seconds:
            self._step(f"{stage}, {elapsed_s:.0f} of {seconds:.0f} s", min(STEP_S, seconds - elapsed_s))
            if self.watcher.status and self.watcher.status.state != "recording" and self._open_strip() != strip:
                return
        self._stop()

    def cruise(self, longest_strip_s: float) -> None:
        while True:
            self._step("Flying on; record from the console, or finish with Ctrl-C")
            if self.watcher.status and (self.watcher.status.recording.seconds or 0) > longest_strip_s:
                self._stop()

    def _open_strip(self) -> Path | None:
        strip = self._control.status().recording.strip
        return Path(strip) if strip else None

    def _stop(self) -> None:
        with suppress(RefusedError):  # somebody at the console was quicker
            self._control.stop()

    def _step(self, stage: str, seconds: float = STEP_S) -> None:
        self.watcher.follow(seconds)
        self._simulator.wait(0)
        check_alive(self._daemon, self._log_path)
        self._report(f"{stage}: {self.watcher.summary()}")


def rectify(strip: Path, folder: Path) -> None:
    """`swathd rectify`, as a user would run it after landing."""
    with command("rectify", strip, "-o", folder, output=subprocess.DEVNULL) as process:
        if process.wait():
            raise DemoError(f"`swathd rectify {strip}` failed")
