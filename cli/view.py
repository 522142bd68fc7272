"""`swathd view`."""

import signal
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import click

from swathd.cli.main import FOLDER
from swathd.cli.progress import progress
from swathd.cli.web_options import web_options
from swathd.pipeline.config.service import Console

if TYPE_CHECKING:
    from swathd.daemon.view.shelf import Shelf

PROGRESS_EVERY_S = 0.25


@click.command()
@click.argument("strips", nargs=-1, required=True, type=FOLDER, metavar="STRIP...")
@click.option(
    "--keep",
    type=click.Path(file_okay=False, path_type=Path),
    help="The folder for notes and drawings. Default: the flight's, if there is one that can be written.",
)
@web_options
def command(strips: tuple[Path, ...], keep: Path | None, web: Console) -> None:
    """Open recorded or imported strips, or a flight's folder, in the console's page. Ctrl-C ends it.

    Strips that are named later lie on top.
    """
    import asyncio

    from swathd.daemon.view.shelf import Shelf

    with progress("reading the strips") as advance:
        shelf = Shelf(strips, keep, advance)
    click.echo(f"notes and drawings are kept in {shelf.folder}", err=True)
    with suppress(asyncio.CancelledError):
        asyncio.run(_serve(shelf, web))


async def _serve(shelf: "Shelf", web: Console) -> None:
    import asyncio

    from swathd.client.bus_source import BusSource
    from swathd.console.server import serve
    from swathd.daemon.view.viewer import viewing

    async with viewing(shelf) as viewer:
        serving = asyncio.create_task(serve(BusSource(viewer.bus.publish, viewer.bus.control), web))
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            asyncio.get_running_loop().add_signal_handler(number, serving.cancel)
        await asyncio.wait([serving], timeout=PROGRESS_EVERY_S)  # the address comes before the bar
        if not serving.done():
            with progress("drawing the map") as advance:
                while not serving.done() and viewer.drawn < 1:
                    await asyncio.wait([serving], timeout=PROGRESS_EVERY_S)
                    advance(viewer.drawn)
        await serving
