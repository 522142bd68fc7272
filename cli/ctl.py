"""`swathd ctl`."""

import click
import msgspec

from swathd.client import Control
from swathd.pipeline.config.service import Bus


@click.command()
@click.argument("action", type=click.Choice(["status", "start", "stop"]))
@click.option("--control", "endpoint", default=Bus().control, metavar="ENDPOINT", help="The daemon's bus.control.")
def command(action: str, endpoint: str) -> None:
    """Ask a running daemon for its status, or start or stop a strip. Prints JSON."""
    click.echo(msgspec.json.format(msgspec.json.encode(Control(endpoint).request(action))).decode())
