"""The surface under some strips, from their views' parallax, as pieces on one map grid."""

import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import msgspec
from msgspec import Struct

from swathd.pipeline.errors import GeometryError, InputError
from swathd.pipeline.geometry.projection import Projection
from swathd.pipeline.mosaic.layout import strip_inputs
from swathd.pipeline.rectify.sweeps import rounded_gsd
from swathd.pipeline.stereo.findings import Tally
from swathd.pipeline.stereo.jobs import Grid, match_stretches, sound_stretches
from swathd.pipeline.stereo.planning import Plan
from swathd.pipeline.stereo.stretch import Stretch, cut
from swathd.pipeline.strips.maps import map_anchor
from swathd.pipeline.strips.strip import Opener
from swathd.pipeline.tasks.runner import Runner
from swathd.pipeline.tasks.task import Task

PIXELS_PER_CELL = 2
MAX_CELLS_PER_PIXEL = 4
_TASKS_PER_STRIP = 32  # each has to open the strip, and so to decode its navigation


class Wishes(Struct, frozen=True, kw_only=True):
    cell_m: float | None = None  # default: two ground pixels
    crs: str | None = None
    anchor: tuple[float, float] | None = None  # latitude and longitude at which the map is chosen
    height_m: float | None = None  # of the ground, roughly; default: the strip's terrain
    views: tuple[str, ...] = ()  # none: all


class Measured(NamedTuple):
    pieces: list[Path]
    projection: Projection
    cell_m: float
    warnings: list[str]
    summary: list[str]
    pixel_m: float  # the coarsest strip's, on the ground


def measure_heights(
    runner: Runner, opener: Opener, paths: Sequence[Path], names: Sequence[str], wishes: Wishes, folder: Path
) -> Measured:
    """The pieces are GeoTIFFs in `folder`, and may overlap. `pieces.write_piece` describes them."""
    folder.mkdir(parents=True, exist_ok=True)
    plans, inputs, crs, anchor = [], [], wishes.crs, wishes.anchor
    for path in paths:
        with opener(path) as strip:
            plans.append(Plan(strip, wishes.views, wishes.height_m))
            inputs.append(strip_inputs(strip))
            crs, anchor = crs or strip.config.map.crs, anchor or map_anchor([strip])
    assert crs and anchor
    projection = Projection.for_map(crs, *anchor)

    def run(title: str, stem: str, work: list[tuple[list[Stretch], partial[object]]]) -> list[list[object]]:
        """Gives the results of each strip's tasks."""
        tasks, owners = [], []
        for number, (stretches, call) in enumerate(work):
            for some in cut(range(len(stretches)), math.ceil(len(stretches) / _TASKS_PER_STRIP) or 1):
                own, output = stretches[some.start : some.stop], folder / f"{stem}-{number + 1}-{some.start + 1}"
                weight = sum(len(stretch.lines) for stretch in own)
                tasks.append(
                    Task(names[number], partial(call, opener, paths[number], own), output, weight, inputs[number])
                )
                owners.append(number)
        results = list(zip(owners, runner.run(title, tasks), strict=True))
        return [[result for owner, result in results if owner == number] for number in range(len(work))]

    work = [(plan.searches(), partial(sound_stretches, aspects=plan.aspects)) for plan in plans]
    for plan, found in zip(plans, run("finding the ground", "soundings", work), strict=True):
        plan.settle([one for some in msgspec.convert(found, list[list[list[float] | None]]) for one in some])
    pixel_m = min(plan.pixel_m for plan in plans)
    cell_m = wishes.cell_m or rounded_gsd(PIXELS_PER_CELL * pixel_m)
    if cell_m < pixel_m / MAX_CELLS_PER_PIXEL:
        raise InputError(
            f"a cell of {cell_m:g} m is far finer than the ground pixel of {pixel_m:.2g} m; "
            f"give at least {rounded_gsd(1.06 * pixel_m / MAX_CELLS_PER_PIXEL):g} m"
        )
    work = []
    for plan in plans:
        grid = Grid(crs, anchor, cell_m, plan.pixel_m, plan.matched_m(cell_m / PIXELS_PER_CELL))
        work.append((plan.stretches(grid.matched_m), partial(match_stretches, grid=grid)))
    pieces, warnings, summary = [], [], []
    results = run("matching the views", "piece", work)
    tallies = [sum(msgspec.convert(found, list[Tally]), Tally()) for found in results]
    if not any(tally.measured for tally in tallies):
        plans[0].check_length()
        raise GeometryError(f"{names[0]}: {plans[0].failure()}")
    for name, plan, tally in zip(names, plans, tallies, strict=True):
        pieces += [folder / piece for piece in tally.pieces]
        warnings += [
            f"{name}: {note}" for note in (tally.warnings(plan.pixel_m) if tally.measured else [plan.failure()])
        ]
        summary += [f"{name}: {tally.summary(plan.pixel_m)}"] if tally.measured else []
    return Measured(pieces, projection, cell_m, warnings, summary, max(plan.pixel_m for plan in plans))
