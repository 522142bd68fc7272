"""`swathd ctl`."""

import click
import msgspec

from swathd.cli.options import key_option
from swathd.client import ClientKey, Control
from swathd.pipeline.config.service import Bus

ACTIONS = ("status", "start", "stop", "strips", "note", "acknowledge", "describe", "tone", "bands", "camera")
OWNERS = dict.fromkeys(("brightness", "contrast", "gamma"), "tone")  # the other values are the camera's


@click.command()
@click.argument("action", type=click.Choice(ACTIONS))
@click.argument("words", nargs=-1)
@click.option("--brightness", type=float, help="For tone: -1 to 1.")
@click.option("--contrast", type=float, help="For tone: 0.1 to 1000; 1 shows the full scale.")
@click.option("--gamma", type=float, help="For tone: 0.2 to 5; more lightens the shadows.")
@click.option("--exposure-us", type=float, help="For camera; ends automatic exposure.")
@click.option("--gain-db", type=float, help="For camera.")
@click.option("--line-rate-hz", type=float, help="For camera.")
@click.option("--auto-exposure/--no-auto-exposure", default=None, help="For camera.")
@click.option("--control", "endpoint", default=Bus().control, metavar="ENDPOINT", help="The daemon's bus.control.")
@key_option
def command(action: str, words: tuple[str, ...], endpoint: str, key: ClientKey | None, **given: float | None) -> None:
    """Ask a running daemon for its status, start or stop a strip, or set a camera or a view's look. Prints JSON.

    \b
    swathd ctl note strip-002 "cloud at the east end"
    swathd ctl acknowledge [ALARM]       with no alarm, all of them
    swathd ctl tone nadir --gamma 1.8    with no value, the tone is automatic again
    swathd ctl bands nadir nir red green
    swathd ctl camera [VIEW] --exposure-us 800    with no view, every camera
    """
    values = {name: value for name, value in given.items() if value is not None}
    for name in values:
        if action != (owner := OWNERS.get(name, "camera")):
            raise click.UsageError(f"--{name.replace('_', '-')} is only for `{owner}`")
    reply = Control(endpoint, key).request(action, **_fields(action, words), **values)
    click.echo(msgspec.json.format(msgspec.json.encode(reply)).decode())


def _fields(action: str, words: tuple[str, ...]) -> dict[str, object]:
    match action, words:
        case "tone" | "camera", [view]:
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
    most = "one name at most" if action in ("acknowledge", "camera") else "no names"
    raise click.UsageError(f"`{action}` takes {most}")
