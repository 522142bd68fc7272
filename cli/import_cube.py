"""`swathd import`"""

from functools import partial
from pathlib import Path

import click

from swathd.cli.main import FILE
from swathd.cli.progress import progress


@click.command("import")
@click.argument("config", type=FILE)
@click.option("--view", required=True, help="The view in CONFIG that took the image.")
@click.option("--image", required=True, type=FILE, help="The cube's ENVI header, or its data file.")
@click.option("--times", type=FILE, help="CSV with line,gps_week,gps_seconds. Needs --nav.")
@click.option("--nav", type=FILE, help="An SBET or CSV trajectory. Needs --times.")
@click.option("--nav-time", type=click.Choice(["gps", "utc"], False), help="Its time scale.  [default: gps]")
@click.option("--poses", type=FILE, help="CSV as `swathd poses` prints it, in place of --times and --nav.")
@click.option(
    "-o", "--out", required=True, type=click.Path(file_okay=False, path_type=Path), help="The strip to make or add to."
)
def command(
    config: Path,
    view: str,
    image: Path,
    times: Path | None,
    nav: Path | None,
    nav_time: str | None,
    poses: Path | None,
    out: Path,
) -> None:
    """Make a strip of another system's ENVI cube, without copying it. Repeat for more views."""
    from swathd.pipeline.config.files import load_config
    from swathd.pipeline.lines import Quality
    from swathd.pipeline.strips.imported_poses import poses_from_table, poses_from_trajectory
    from swathd.pipeline.strips.importer import import_view

    def warn(text: str) -> None:
        click.echo(f"warning: {text}", err=True)

    sensor, offset_ns = load_config(config), 0
    if times and nav and not poses:
        offset_ns, utc = sensor.mount.time_offset_ns, nav_time == "utc" if nav_time else None
        poses_for = partial(poses_from_trajectory, times, nav, utc, offset_ns, warn)
    elif poses and not (times or nav or nav_time):
        poses_for = partial(poses_from_table, poses)
    else:
        raise click.UsageError("give either --times with --nav, or --poses")
    with progress("hashing") as advance:
        flags = import_view(sensor, view, image, poses_for, out, advance, offset_ns)["flags"]
    for flag, words in ((Quality.NO_POSE, "have no pose and will not be mapped"), (Quality.GAP_BEFORE, "follow a gap")):
        if len(lines := (flags & flag.value).nonzero()[0]):
            warn(f"{len(lines)} of {len(flags)} lines {words}; the first is line {lines[0]}")
    if sensor.mount.time_offset_s:
        warn(f"mount.time_offset_s is added to the times in {times or poses}; those of `swathd poses` have it already")
    click.echo(f"{out}: {len(flags)} lines of view {view}")
