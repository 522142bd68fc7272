"""The options of commands that take surveyed points."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import click

from swathd.cli.main import FILE

if TYPE_CHECKING:
    from swathd.pipeline.adjust.observations import Point
    from swathd.pipeline.strips.strip import Strip

Command = TypeVar("Command", bound=Callable[..., object])


def control_options(command: Command) -> Command:
    """Hands the command `control` and `control_crs`."""
    file = click.option("--control", type=FILE, metavar="CSV", help="Surveyed control and check points.")
    crs = click.option("--control-crs", metavar="CRS", help="The system of their coordinates.  [default: the map's]")
    return file(crs(command))


def load_control(control: Path | None, strips: Mapping[str, "Strip"], control_crs: str | None) -> list["Point"]:
    """No points without a file. Warnings go to standard error."""
    from swathd.pipeline.adjust.control import read_control

    if control:
        return read_control(control, strips, control_crs, lambda text: click.echo(text, err=True))
    if control_crs:
        raise click.UsageError("--control-crs needs --control")
    return []
