"""The stages that measure: reading the surveyed points, and the residuals."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path

import msgspec
from msgspec.structs import replace

from swathd.pipeline.adjust.control import read_control
from swathd.pipeline.adjust.observations import Point
from swathd.pipeline.adjust.ties import find_ties
from swathd.pipeline.chain.folder import RESIDUALS
from swathd.pipeline.chain.run import Run, opened
from swathd.pipeline.errors import GeometryError, InputError
from swathd.pipeline.logbook.placements import PLACEMENTS
from swathd.pipeline.provenance import fingerprint
from swathd.pipeline.residuals.check import check_accuracy
from swathd.pipeline.residuals.files import PAGE, RECORD, write_accuracy
from swathd.pipeline.residuals.records import MapLimits, Verdict
from swathd.pipeline.strips.strip import Opener
from swathd.pipeline.tasks.task import Progress, Task


class Control(msgspec.Struct):
    points: list[Point] = []
    warnings: list[str] = []


def read_points(run: Run) -> Control:
    if not run.orders.control:
        return Control()
    path = Path(run.orders.control)
    placed = dict.fromkeys(strip.path.resolve().parent / PLACEMENTS.file for strip in run.strips)
    map_crs = run.orders.product.crs
    crs = run.orders.control_crs or (None if (map_crs or "").lower() == "auto" else map_crs)
    ask = partial(_read, run.opener, run.paths, path, crs)
    return run.find_out("reading the control points", ask, (*run.inputs(run.strips), path, *placed), Control)


def still_seen(run: Run, control: Control) -> Control:
    """Without their sightings in strips that have been left out."""
    names = run.paths.keys()
    points = [replace(p, sightings=tuple(seen for seen in p.sightings if seen.strip in names)) for p in control.points]
    return replace(control, points=points)


def residuals(run: Run, control: Control) -> None:
    orders, inputs = run.orders, run.inputs(run.strips)
    if orders.scale:
        run.outcome.verdict = "not checked"
    if not orders.control and sum(len(strip.cubes) for strip in run.strips) < 2:
        run.outcome.skipped.append("residuals: one view of one strip has no ties, and there is no --control")
        return
    try:
        ties = run.find_out("finding ties", partial(_ties, run.opener, run.paths), inputs, list[Point])
    except (InputError, GeometryError) as error:
        run.outcome.skipped.append(f"ties: {error}")
        ties = []
    settings = {"control": orders.control and fingerprint(orders.control), "control_crs": orders.control_crs}
    call = partial(
        _measure, run.opener, run.paths, replace(control, points=control.points + ties), orders.scale, settings
    )
    (found,) = run.make("measuring residuals", [Task("residuals", call, run.out / RESIDUALS / RECORD, 1, inputs)])
    if found:
        run.outcome.verdict, run.outcome.made[f"{RESIDUALS}/{PAGE}"], notes = found
        run.outcome.doubts += notes


def _read(opener: Opener, paths: Mapping[str, Path], path: Path, crs: str | None, _: Progress) -> Control:
    warnings: list[str] = []
    with opened(opener, paths) as strips:
        return Control(read_control(path, strips, crs, warnings.append), warnings)


def _ties(opener: Opener, paths: Mapping[str, Path], progress: Progress) -> list[Point]:
    with opened(opener, paths) as strips:
        return find_ties(strips, progress)


def _measure(
    opener: Opener,
    paths: Mapping[str, Path],
    control: Control,
    scale: int | None,
    settings: dict[str, str | None],
    path: Path,
    _threads: int,
    _progress: Progress,
) -> tuple[Verdict | None, str, list[str]]:
    with opened(opener, paths) as strips:
        accuracy = check_accuracy(strips, control.points, scale, MapLimits(), control.warnings, True, **settings)
    write_accuracy(accuracy, path.parent)
    return accuracy.verdict, accuracy.summary, accuracy.notes
