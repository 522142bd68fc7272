"""A view of a strip into a GeoTIFF, in one pass over its lines."""

from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from importlib.metadata import version
from math import ceil, floor
from pathlib import Path

from swathd.pipeline.config.files import to_toml
from swathd.pipeline.crew import Crew
from swathd.pipeline.errors import InputError
from swathd.pipeline.geometry.projection import Projection
from swathd.pipeline.geometry.terrain import Terrain
from swathd.pipeline.memory import keep_freed_memory
from swathd.pipeline.rectify.canvas import Canvas
from swathd.pipeline.rectify.footprint import Footprint
from swathd.pipeline.rectify.geotiff import GeoTiff
from swathd.pipeline.rectify.overviews import Overviews
from swathd.pipeline.rectify.painting import paint
from swathd.pipeline.rectify.patches import Patches
from swathd.pipeline.rectify.reading import read_sweeps
from swathd.pipeline.rectify.sampling import METHODS
from swathd.pipeline.rectify.sweeps import Reduction, Scanner, Sweep
from swathd.pipeline.rectify.tiles import Grid, tile_size
from swathd.pipeline.strips.strip import Strip

MAX_ENLARGEMENT = 16
MAX_TILES = 2**24


@dataclass(frozen=True)
class Output:
    projection: Projection
    gsd_m: float
    sampling: str = "bilinear"
    compression: str = "deflate"
    threads: int = 1


def write_orthophoto(
    strip: Strip,
    scanner: Scanner,
    terrain: Terrain,
    footprint: Footprint,
    output: Output,
    path: Path,
    progress: Callable[[float], None],
) -> None:
    keep_freed_memory()
    cube = strip.cube(scanner.view.name)
    grid, shape = _frame(footprint, output, cube.bands)
    canvas = Canvas(scanner, Patches(grid, terrain), 0, METHODS[output.sampling])
    # Nearest is for those who need each value to be one measured spectrum, so it never averages.
    reduction = Reduction() if output.sampling == "nearest" else scanner.reduction(footprint.spacing, output.gsd_m)
    chunks = read_sweeps(strip, scanner, reduction, range(cube.lines), context=output.sampling == "cubic")
    with closing(GeoTiff(path, grid, shape, cube.dtype, output.compression)) as tiff, Crew(output.threads) as crew:
        overviews = Overviews(tiff)

        def sweeps() -> Iterator[Sweep]:
            for reached, chunk in chunks:
                yield from chunk
                progress(reached / cube.lines)

        for _ in paint(canvas, sweeps(), crew, lambda draft: overviews.put(draft.key, draft.tile())):
            overviews.keep_above(canvas.near)
        overviews.keep_above([])
        wavelengths_nm = scanner.view.wavelengths_nm or cube.wavelengths_nm
        tags = _provenance(strip, output, footprint)
        tiff.finish(list(scanner.view.bands), tags, wavelengths_nm, footprint.georeferenced)


def _frame(footprint: Footprint, output: Output, bands: int) -> tuple[Grid, tuple[int, int, int]]:
    """Pixel edges fall on whole multiples of the pixel, so that views and strips line up."""
    if output.gsd_m * MAX_ENLARGEMENT < footprint.spacing.across_m:
        raise InputError(
            f"a pixel of {output.gsd_m:g} m is more than {MAX_ENLARGEMENT} times finer than the camera's "
            f"{footprint.spacing.across_m:.2g} m; choose a larger --gsd"
        )
    pixel = output.gsd_m / output.projection.unit_m
    west, south, east, north = (edge / pixel for edge in footprint.bounds)
    height, width = ceil(north) - floor(south), ceil(east) - floor(west)
    size = tile_size(bands)
    if height * width > MAX_TILES * size**2:
        raise InputError(
            f"the image would be {width:,} by {height:,} pixels, which is too large; choose a larger --gsd"
        )
    return Grid(output.projection, output.gsd_m, (floor(west) * pixel, ceil(north) * pixel), size), (
        height,
        width,
        bands,
    )


def _provenance(strip: Strip, output: Output, footprint: Footprint) -> dict[str, str]:
    place = {"SWATHD_TRANSFORMATION": output.projection.description, "SWATHD_PROJ_PIPELINE": output.projection.pipeline}
    return {
        "SWATHD_VERSION": version("swathd"),
        "SWATHD_STRIP": "/".join(strip.path.absolute().parts[-2:]),
        "SWATHD_SAMPLING": output.sampling,
        **(place if footprint.georeferenced else {"SWATHD_GEOREFERENCED": "no"}),
        "SWATHD_WARNINGS": "; ".join(footprint.warnings) or "none",
        "SWATHD_CONFIG": to_toml(strip.config),
    }
