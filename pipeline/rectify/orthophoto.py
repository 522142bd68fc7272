"""A view of a strip into an image and its quality mask, in one pass over its lines."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from math import ceil, floor
from pathlib import Path

import numpy as np

from swathd.pipeline.crew import Crew
from swathd.pipeline.errors import InputError
from swathd.pipeline.exports.envi import EnviCube
from swathd.pipeline.geometry.projection import Projection
from swathd.pipeline.geometry.terrain import Terrain
from swathd.pipeline.memory import keep_freed_memory
from swathd.pipeline.radiometry.rendering import Rendering
from swathd.pipeline.radiometry.tone import display_bands
from swathd.pipeline.rectify.canvas import Canvas
from swathd.pipeline.rectify.draft import Draft
from swathd.pipeline.rectify.flags import Flagger, PixelFlag, quality_path
from swathd.pipeline.rectify.footprint import Footprint
from swathd.pipeline.rectify.geotiff import GeoTiff
from swathd.pipeline.rectify.overviews import Overviews
from swathd.pipeline.rectify.painting import paint
from swathd.pipeline.rectify.patches import Patches
from swathd.pipeline.rectify.quality import QualityMask, cover_flags, keep_flags
from swathd.pipeline.rectify.reading import LineGains, read_sweeps
from swathd.pipeline.rectify.sampling import METHODS
from swathd.pipeline.rectify.sweeps import Reduction, Scanner, Sweep
from swathd.pipeline.rectify.tiles import Grid, tile_size
from swathd.pipeline.strips.cube import Cube
from swathd.pipeline.strips.strip import Strip
from swathd.pipeline.visibility.lookout import Lookout
from swathd.pipeline.visibility.masker import Masker

MAX_ENLARGEMENT = 16
MAX_TILES = 2**24


@dataclass(frozen=True)
class Output:
    path: Path
    projection: Projection
    gsd_m: float
    sampling: str
    format: str
    compression: str
    rendering: Rendering
    tags: dict[str, str]
    mask_hidden: bool = False


def write_orthophoto(
    strip: Strip,
    scanner: Scanner,
    terrain: Terrain,
    footprint: Footprint,
    output: Output,
    threads: int,
    progress: Callable[[float], None],
    flagger: Flagger | None,
    line_gains: LineGains | None,
) -> list[str]:
    """Returns its warnings. With a flagger it also writes the quality mask, whose summary then comes last."""
    keep_freed_memory()
    cube = strip.cube(scanner.view.name)
    grid, size = _frame(footprint, output, len(scanner.bands))
    lookout = Lookout(grid, terrain) if terrain.dem else None
    masker = Masker(lookout) if lookout and output.mask_hidden else None
    canvas = Canvas(scanner, Patches(grid, terrain), 0, METHODS[output.sampling], lookout)
    # Nearest is for those who need each value to be one measured spectrum, so it never averages.
    reduction = Reduction() if output.sampling == "nearest" else scanner.reduction(footprint.spacing, output.gsd_m)
    chunks = read_sweeps(strip, scanner, reduction, range(cube.lines), output.sampling == "cubic", flagger, line_gains)
    with ExitStack() as stack:
        image = stack.enter_context(closing(_create(output, grid, size, cube)))
        mask = stack.enter_context(closing(QualityMask(quality_path(output.path), grid, size))) if flagger else None
        layers = [Overviews(image), *([Overviews(mask, keep_flags, cover_flags)] if mask else [])]

        def sweeps() -> Iterator[Sweep]:
            for reached, chunk in chunks:
                yield from chunk
                progress(reached / cube.lines)

        def finished(draft: Draft) -> None:
            tile = draft.tile()
            flags = draft.flag_tile(tile.covered) if mask else None
            hidden = masker.mask(draft.key, tile, draft.sights) if masker else None
            if flags:
                if hidden is not None:
                    flags.samples[hidden] = PixelFlag.HIDDEN
                layers[1].put(draft.key, flags)
            if (rendered := output.rendering.apply(tile.samples)) is not tile.samples:
                rendered[~tile.covered] = 0
                tile.samples = rendered
            layers[0].put(draft.key, tile)

        for _ in paint(canvas, sweeps(), stack.enter_context(Crew(threads)), finished):
            for layer in layers:
                layer.keep_above(canvas.near)
        for layer in layers:
            layer.keep_above([])
        remarks = masker.warnings() if masker else []
        output = replace(output, tags=output.tags | (masker.tags() if masker else {}))
        if mask and flagger:
            remarks.append(mask.summary())
            tags = output.tags | flagger.tags() | {"SWATHD_QUALITY": remarks[-1]}
            mask.finish(["quality"], tags, georeferenced=footprint.georeferenced)
        elif output.path.exists():
            quality_path(output.path).unlink(missing_ok=True)  # it would describe the earlier image
        _finish(image, scanner, cube, output, footprint.georeferenced)
    return remarks


def _create(output: Output, grid: Grid, size: tuple[int, int], cube: Cube) -> GeoTiff | EnviCube:
    shape, dtype = (*size, len(output.rendering.bands)), np.dtype("u1") if output.rendering.tone else cube.dtype
    output.path.parent.mkdir(parents=True, exist_ok=True)
    if output.format == "envi":
        return EnviCube(output.path, grid, shape, dtype)
    return GeoTiff(output.path, grid, shape, dtype, output.compression)


def _finish(image: GeoTiff | EnviCube, scanner: Scanner, cube: Cube, output: Output, georeferenced: bool) -> None:
    view, bands, toned = scanner.view, scanner.bands, output.rendering.tone is not None
    names = [view.bands[band] for band in bands]
    wavelengths_nm, fwhm_nm = (
        tuple(values[band] for band in bands) if values else ()
        for values in (view.wavelengths_nm or cube.wavelengths_nm, cube.layout.fwhm_nm)
    )
    if isinstance(image, EnviCube):
        shown = range(len(bands)) if toned else display_bands(view, cube.wavelengths_nm)
        image.finish(names, output.tags, wavelengths_nm, fwhm_nm, georeferenced, shown)
    else:
        image.finish(names, output.tags, wavelengths_nm, georeferenced, colour=toned and len(bands) == 3)


def _frame(footprint: Footprint, output: Output, bands: int) -> tuple[Grid, tuple[int, int]]:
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
    return Grid(output.projection, output.gsd_m, (floor(west) * pixel, ceil(north) * pixel), size), (height, width)
