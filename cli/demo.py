"""`swathd demo`"""

import math
import os
import shutil
import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import click

from swathd.cli.progress import LOG_EVERY_S
from swathd.pipeline.errors import InputError

HEADLESS_STRIP_S = 15.0
WATCHED_STRIP_S = 120.0  # and no longer, in case nobody is watching after all
SECOND_STRIP_S = 1.0
DISK_BYTES_PER_S = 12_000_000  # raw lines, GeoTIFFs and the live map together


@click.command()
@click.option(
    "--seconds",
    type=click.FloatRange(1, 3600),
    help=f"The length of the main strip.  [default: {WATCHED_STRIP_S:g}, or {HEADLESS_STRIP_S:g} if headless]",
)
@click.option("--out", "-o", type=click.Path(file_okay=False, path_type=Path), default="swathd-demo", help="A folder.")
@click.option("--headless", is_flag=True, help="Open nothing, and end without waiting for Ctrl-C.")
def command(seconds: float | None, out: Path, headless: bool) -> None:
    """Fly the simulator through the daemon to the console, then rectify.

    It prints the console's address, records a strip, and flies on until Ctrl-C. It leaves strips, a GeoTIFF for each
    view, the live map, and a picture of one strip raw beside rectified. If the folder holds anything already, the
    results go into a new folder inside it.
    """
    if seconds is not None and math.isnan(seconds):
        raise click.UsageError("--seconds needs a number")
    for number in (signal.SIGTERM, signal.SIGHUP):  # unwinding ends the daemon
        signal.signal(number, lambda number, _: sys.exit(128 + number))
    if not headless:
        for number in (signal.SIGTERM, signal.SIGINT):  # a shell starts background jobs with SIGINT ignored
            signal.signal(number, signal.default_int_handler)
    click.echo("Growing a landscape (the first run also compiles the renderer)", err=True)
    from swathd.sim import demo
    from swathd.sim.comparison import draw_comparison
    from swathd.sim.flight import Flight

    folder = demo.unused_folder(out).absolute()
    room_s = shutil.disk_usage(folder).free / DISK_BYTES_PER_S
    seconds = seconds or (HEADLESS_STRIP_S if headless else max(HEADLESS_STRIP_S, min(WATCHED_STRIP_S, room_s / 4)))
    if seconds > room_s:
        needed_gb = seconds * DISK_BYTES_PER_S / 1e9
        raise InputError(f"{seconds:g} s need about {needed_gb:.1f} GB, more than is free in {folder}")
    desktop = not headless and bool(os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))
    flight = Flight(sensor=demo.with_console())

    def show_console() -> None:
        assert flight.sensor.console
        address = f"http://{flight.sensor.console.listen}/"
        print(f"{'console':<10}{address}", flush=True)
        if desktop:
            click.launch(address)

    strips_s, later_s = ((seconds, SECOND_STRIP_S), None) if headless else ((seconds,), max(seconds, WATCHED_STRIP_S))
    with _status_line() as report:
        flown = demo.fly(flight, folder, strips_s, report, on_ready=show_console, later_strips_s=later_s)
    click.echo(f"Rectifying {flown.strips[0].name}", err=True)
    demo.rectify(flown.strips[0], folder)
    picture = folder / "raw-and-rectified.png"
    draw_comparison(flight, flown.strips[0], "nadir", folder / "nadir.tif", picture)

    views = flown.status.views
    click.echo(
        f"Recorded {sum(v.recorded for v in views.values()):,} lines, lost {sum(v.lost for v in views.values())}"
    )
    results = {
        "strip": flown.strips,
        "GeoTIFF": [folder / f"{name}.tif" for name in views],
        "live map": [path for path in flown.live_map if path.suffix == ".png"],
        "picture": [picture],
    }
    for kind, paths in results.items():
        for path in paths:
            click.echo(f"{kind:<10}{path}")
    if desktop:
        click.launch(str(picture))


@contextmanager
def _status_line() -> Iterator[Callable[[str], None]]:
    """Overwrites itself on a terminal, and gives a line now and then in a log."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.text import Text

        with Console(stderr=True).status("") as status:
            yield lambda text: status.update(Text(text))
        return
    due = 0.0

    def log(text: str) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + LOG_EVERY_S
            click.echo(text, err=True)

    yield log
