"""`swathd verify`"""

from pathlib import Path

import click

from swathd.cli.main import FOLDER
from swathd.cli.progress import progress
from swathd.pipeline.errors import StripError


@click.command()
@click.argument("strip", type=FOLDER)
def command(strip: Path) -> None:
    """Check every hash in STRIP, after mending it if a crash cut it short.

    Mending deletes nothing. The exit status is 0 unless something is damaged.
    """
    from swathd.pipeline.strips.verify import verify_strip

    with progress("verifying") as advance:
        report = verify_strip(strip, advance)
    for line in (*(f"{name}: {lines} lines" for name, lines in report.lines.items()), *report.remarks, *report.damage):
        click.echo(line)
    if places := report.damaged_places:
        count = "one place" if places == 1 else f"{places} places, first"
        raise StripError(f"{strip} is damaged in {count}: {report.damage[0]}")
    click.echo("no damage found" if report.lines else "no damage found, but the strip holds no lines")
