"""Flies the simulator through the real daemon to a subscriber."""

import itertools
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from swathd.client import Control, Subscriber
from swathd.client.export import export_map
from swathd.client.status import Status
from swathd.client.tile_store import TileStore
from swathd.client.watcher import Watcher
from swathd.pipeline.errors import SwathdError
from swathd.sim.flight import Flight
from swathd.sim.simulator import Simulator

STEP_S = 0.1
READY_PATIENCE_S = 300.0  # the first start compiles the kernels
LOCK_PATIENCE_S = 30.0
MAP_SETTLES_S = 1.0
EXIT_PATIENCE_S = 15.0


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


def fly(flight: Flight, folder: Path, strips_s: Sequence[float], report: Callable[[str], None]) -> Flown:
    """Record a strip of each of these lengths, and save the live map as a subscriber saw it."""
    log_path, map_folder = folder / "daemon.log", folder / "live-map"
    map_folder.mkdir()
    with (
        Simulator(flight, folder, free_ports=True) as simulator,
        log_path.open("wb") as log,
        _running("run", simulator.config_path, output=log.fileno(), errors=log.fileno()) as daemon,
        Subscriber(simulator.config.bus.publish, topics=()) as subscriber,
        TileStore(map_folder / "tiles.sqlite") as store,
    ):
        watcher, control = Watcher(subscriber, store), Control(simulator.config.bus.control)

        def follow(stage: str, seconds: float, until: Callable[[Status], bool] | None = None) -> None:
            began = time.monotonic()
            while (elapsed_s := time.monotonic() - began) < seconds:
                watcher.follow(min(STEP_S, seconds - elapsed_s))
                simulator.wait(0)
                if daemon.poll() is not None:
                    last_words = log_path.read_text(errors="replace").strip().rpartition("\n")[2]
                    raise DemoError(f"the daemon stopped: {last_words} (see {log_path})")
                if until and watcher.status and until(watcher.status):
                    return
                report(f"{stage}{'' if until else f', {elapsed_s:.0f} of {seconds:.0f} s'}: {watcher.summary()}")
            if until:
                raise DemoError(f"gave up after {seconds:g} s. {stage}: {watcher.summary()} (see {log_path})")

        follow("Starting the daemon (the first run compiles)", READY_PATIENCE_S, lambda now: now.state == "ready")
        simulator.take_off()
        follow("Waiting for sync", LOCK_PATIENCE_S, lambda now: now.sync.locked)
        strips = []
        for number, seconds in enumerate(strips_s, 1):
            control.start()
            follow(f"Strip {number} of {len(strips_s)}", seconds)
            strips.append(control.stop())
        follow("Finishing the live map", MAP_SETTLES_S)
        return Flown(strips, export_map(store, map_folder), control.status())


def rectify(strip: Path, folder: Path) -> None:
    """`swathd rectify`, as a user would run it after landing."""
    with _running("rectify", strip, "-o", folder, output=subprocess.DEVNULL) as process:
        if process.wait():
            raise DemoError(f"`swathd rectify {strip}` failed")


@contextmanager
def _running(*arguments: str | Path, output: int, errors: int | None = None) -> Iterator[subprocess.Popen[bytes]]:
    """A swathd command that has ended by the time the block is left."""
    command = [sys.executable, "-P", "-m", "swathd.cli", *arguments]
    process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=output, stderr=errors)
    try:
        yield process
    finally:
        try:
            process.terminate()
            process.wait(EXIT_PATIENCE_S)
        except subprocess.TimeoutExpired:
            pass
        finally:  # also after a second Ctrl-C
            process.kill()
            process.wait()
