"""swathd rectify"""

import os
from pathlib import Path

import click

from swathd.cli.main import FILE, FOLDER
from swathd.cli.progress import progress


@click.command()
@click.argument("strip_path", metavar="STRIP", type=FOLDER)
@click.option("-o", "--out", required=True, type=click.Path(file_okay=False, path_type=Path), help="Gets VIEW.tif.")
@click.option("--view", "views", multiple=True, help="Only this view; can be repeated.")
@click.option("--gsd", type=click.FloatRange(0.001, 1000), help="Pixel in metres.  [default: map.gsd_m, or native]")
@click.option("--crs", help="Any projected system.  [default: map.crs]")
@click.option("--dem", type=FILE, help="The strip's DEM, if it has moved.")
@click.option("--nav", type=FILE, help="An SBET file, to be used instead of the poses found in flight.")
@click.option("--sampling", type=click.Choice(["nearest", "bilinear", "cubic"], False), default="bilinear")
@click.option("--compress", type=click.Choice(["none", "deflate", "zstd"], False), default="deflate")
@click.option("--threads", type=click.IntRange(1, 256), help="[default: one for each core]")
def command(
    strip_path: Path,
    out: Path,
    views: tuple[str, ...],
    gsd: float | None,
    crs: str | None,
    dem: Path | None,
    nav: Path | None,
    sampling: str,
    compress: str,
    threads: int | None,
) -> None:
    """Orthorectify a strip into one GeoTIFF for each view."""
    from msgspec.structs import replace

    from swathd.drivers.recorded import open_strip
    from swathd.pipeline.errors import InputError
    from swathd.pipeline.geometry.anchor import read_anchor
    from swathd.pipeline.geometry.projection import Projection
    from swathd.pipeline.geometry.terrain import Terrain
    from swathd.pipeline.rectify.footprint import first_fix, footprint
    from swathd.pipeline.rectify.orthophoto import Output, write_orthophoto
    from swathd.pipeline.rectify.sweeps import Scanner, rounded_gsd
    from swathd.pipeline.strips.knowledge import Knowledge

    with open_strip(strip_path, Knowledge(nav=str(nav) if nav else None)) as strip:
        config = strip.config
        if dem and not config.terrain.dem_heights:
            raise InputError("the strip's configuration has no terrain.dem_heights, so the DEM's datum is unknown")
        terrain = Terrain(replace(config.terrain, dem=str(dem)) if dem else config.terrain)
        anchor = read_anchor(strip_path.absolute().parent)
        place = (anchor.lat_deg, anchor.lon_deg) if anchor else first_fix(strip)
        projection = Projection.for_map(crs or config.map.crs, *place)
        scanners = [Scanner(config.view(view), config.mount) for view in dict.fromkeys(views or strip.cubes)]
        if not scanners:
            raise InputError(f"{strip_path} has no lines")
        footprints = [footprint(strip, scanner, terrain, projection) for scanner in scanners]
        gsd = gsd or config.map.gsd_m or rounded_gsd(min(seen.spacing.across_m for seen in footprints))
        output = Output(projection, gsd, sampling, compress, threads or len(os.sched_getaffinity(0)))
        out.mkdir(parents=True, exist_ok=True)
        for scanner, seen in zip(scanners, footprints, strict=True):
            name = scanner.view.name
            for warning in seen.warnings:
                click.echo(f"{name}: {warning}", err=True)
            with progress(f"rectifying {name}") as report:
                write_orthophoto(strip, scanner, terrain, seen, output, out / f"{name}.tif", report)
            click.echo(out / f"{name}.tif")
