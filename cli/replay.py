"""`swathd replay`"""

import math
import signal
import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import click

from swathd.cli.main import FOLDER
from swathd.cli.progress import progress

if TYPE_CHECKING:
    from swathd.sim.replay.compare import ViewComparison

MIN_SPEED = 0.01


def _speed(_context: click.Context, _option: click.Parameter, text: str) -> float:
    with suppress(ValueError):
        speed = math.inf if text.lower() == "max" else float(text.lower().replace(",", ".").removesuffix("x"))
        if speed >= MIN_SPEED:
            return speed
    raise click.BadParameter(f"{text!r} is neither a number from {MIN_SPEED} up nor `max`")


@click.command()
@click.argument("strip", type=FOLDER)
@click.option(
    "--speed", default="1", callback=_speed, metavar="FACTOR|max", help="`max` is as fast as the daemon takes it."
)
@click.option(
    "--out", "-o", type=click.Path(file_okay=False, path_type=Path), default="swathd-replay", help="A folder."
)
@click.option("--console", is_flag=True, help="Serve the console, and keep it open afterwards until Ctrl-C.")
def command(strip: Path, speed: float, out: Path, console: bool) -> None:
    """Play STRIP back through the drivers into a daemon, and compare what it records with the original.

    The daemon runs on free loopback ports, so no device or bus of the flight is touched. If the folder holds anything
    already, the results go into a new folder inside it. The exit status is 0 only if all is the same.
    """
    for number in (signal.SIGTERM, signal.SIGHUP):  # unwinding ends the daemon
        signal.signal(number, lambda number, _: sys.exit(128 + number))
    from swathd.daemon.child import child_command
    from swathd.drivers.recorded import open_strip
    from swathd.sim.replay.compare import compare
    from swathd.sim.replay.player import ReplayError
    from swathd.sim.replay.session import check_room, missing_terrain, session
    from swathd.sim.replay.tape import check_playable

    check_playable(strip)
    with open_strip(strip) as flown:
        check_room(flown, out)
        click.echo("Reading the strip, and starting the daemon (the first run compiles)", err=True)
        from swathd.sim.demo import unused_folder  # slow to import, so after the refusals

        flown.conclude()
        if name := missing_terrain(flown.config):
            click.echo(f"{name} is missing, so the live map is drawn on flat ground", err=True)
        with session(flown, unused_folder(out).absolute(), console, child_command("swathd.cli")) as daemon:
            click.echo(f"{'publish':<10}{daemon.config.bus.publish}\n{'control':<10}{daemon.config.bus.control}")
            if daemon.config.console:
                click.echo(f"{'console':<10}http://{daemon.config.console.listen}/")
            with progress("replaying") as advance:
                path = daemon.record(speed, advance)
            click.echo(f"{'strip':<10}{path}")
            with open_strip(path) as replayed, progress("comparing") as advance:
                views = compare(flown, replayed, advance)
            for name, view in views.items():
                click.echo(f"{name}: {_summary(view)}")
            same = not any(view.differences for view in views.values())
            if same:
                click.echo("the replay gave the same samples, times and poses as the flight")
            if console:
                with suppress(KeyboardInterrupt):
                    click.echo("The console stays open; finish with Ctrl-C", err=True)
                    daemon.linger()
    if not same:
        raise ReplayError(f"the replay differs from the flight; it is kept in {path}")


def _summary(view: "ViewComparison") -> str:
    parts = [f"{view.lines} lines, {view.timed} with a time, {view.posed} with a pose"]
    if view.unplayable:
        parts.append(f"{view.unplayable} more were left out, as their stamps or arrival times are damaged")
    parts += [f"first difference in {what} at line {line}" for what, line in view.differences.items()]
    return "; ".join(parts)
