"""`swathd ctl`."""

import click
import msgspec

from swathd.cli.options import key_option
from swathd.client import ClientKey, Control
from swathd.pipeline.config.service import Bus

ACTIONS = ("status", "start", "stop", "strips", "note", "acknowledge", "describe", "tone", "bands")


@click.command()
@click.argument("action", type=click.Choice(ACTIONS))
@click.argument("words", nargs=-1)
@click.option("--brightness", type=float, help="For tone: -1 to 1.")
@click.option("--contrast", type=float, help="For tone: 0.1 to 1000; 1 shows the full scale.")
@click.option("--gamma", type=float, help="For tone: 0.2 to 5; more lightens the shadows.")
@click.option("--control", "endpoint", default=Bus().control, metavar="ENDPOINT", help="The daemon's bus.control.")
@key_option
def command(action: str, words: tuple[str, ...], endpoint: str, key: ClientKey | None, **tone: float | None) -> None:
    """Ask a running daemon for its status, start or stop a strip, or set how a view is shown. Prints JSON.

    \b
    swathd ctl note strip-002 "cloud at the east end"
    swathd ctl acknowledge [ALARM]       with no alarm, all of them
    swathd ctl tone nadir --gamma 1.8    with no value, the tone is automatic again
    swathd ctl bands nadir nir red green
    """
    values = {name: value for name, value in tone.items() if value is not None}
    if values and action != "tone":
        raise click.UsageError(f"--{next(iter(values))} is only for `tone`")
    reply = Control(endpoint, key).request(action, **_fields(action, words), **values)
    click.echo(msgspec.json.format(msgspec.json.encode(reply)).decode())


def _fields(action: str, words: tuple[str, ...]) -> dict[str, object]:
    match action, words:
        case "tone", [view]:
            return {"view": view}
        case "tone", _:
            raise click.UsageError("`tone` takes the name of one view")
        case "bands", [view, *bands] if len(bands) in (1, 3):
            return {"view": view, "bands": bands}
        case "bands", _:
            raise click.UsageError("`bands` takes the name of a view, and then one band or three")
        case "note", [strip, text]:
            return {"strip": strip, "text": text}
        case "note", _:
            raise click.UsageError("`note` takes the name of a strip, and then the text in quotes")
        case "acknowledge", [alarm]:
            return {"id": alarm}
        case _, []:
            return {}
    raise click.UsageError(f"`{action}` takes {'one name at most' if action == 'acknowledge' else 'no names'}")
