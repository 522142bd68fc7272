"""`swathd ctl`."""

import click
import msgspec

from swathd.client import Control
from swathd.pipeline.config.service import Bus


@click.command()
@click.argument("action", type=click.Choice(["status", "start", "stop", "tone", "bands"]))
@click.argument("names", nargs=-1, metavar="[VIEW [BAND]...]")
@click.option("--brightness", type=float, help="For tone: -1 to 1.")
@click.option("--contrast", type=float, help="For tone: 0.1 to 1000; 1 shows the full scale.")
@click.option("--gamma", type=float, help="For tone: 0.2 to 5; more lightens the shadows.")
@click.option("--control", "endpoint", default=Bus().control, metavar="ENDPOINT", help="The daemon's bus.control.")
def command(action: str, names: tuple[str, ...], endpoint: str, **tone: float | None) -> None:
    """Ask a running daemon for its status, start or stop a strip, or set how a view is shown. Prints JSON.

    \b
    swathd ctl tone nadir --gamma 1.8    with no value, the tone is automatic again
    swathd ctl bands nadir nir red green
    """
    fields: dict[str, object] = {name: value for name, value in tone.items() if value is not None}
    if fields and action != "tone":
        raise click.UsageError(f"--{next(iter(fields))} is only for `tone`")
    if action == "tone":
        if len(names) != 1:
            raise click.UsageError("`tone` takes the name of one view")
        fields["view"] = names[0]
    elif action == "bands":
        if len(names) not in (2, 4):
            raise click.UsageError("`bands` takes the name of a view, and then one band or three")
        fields = {"view": names[0], "bands": names[1:]}
    elif names:
        raise click.UsageError(f"`{action}` takes no names")
    click.echo(msgspec.json.format(msgspec.json.encode(Control(endpoint).request(action, **fields))).decode())
