"""swathd plan"""

from pathlib import Path

import click

from swathd.cli.main import FILE


@click.command()
@click.argument("config_path", metavar="CONFIG", type=FILE)
@click.argument("area", type=FILE)
@click.option("--gsd", type=float, required=True)
@click.option("--speed", type=float, required=True)
@click.option("--sidelap", type=float, default=30.0)
@click.option("--direction", type=float)
@click.option("-o", "--output", required=True, type=click.Path(dir_okay=False, path_type=Path))
def command(
    config_path: Path, area: Path, gsd: float, speed: float, sidelap: float, direction: float | None, output: Path
) -> None:
    """Lay flight lines over an area given as GeoJSON, KML or KMZ."""
    from swathd.pipeline.config.files import load_config
    from swathd.pipeline.survey.area import read_area
    from swathd.pipeline.survey.plan import write_plan
    from swathd.pipeline.survey.planner import Wishes, plan_survey

    survey = plan_survey(load_config(config_path), read_area(area), Wishes(gsd, speed, sidelap, direction))
    write_plan(survey.plan, output)
