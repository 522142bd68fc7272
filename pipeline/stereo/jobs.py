"""The two kinds of task. Each takes some stretches of one strip, and its result depends on nothing else."""

from collections.abc import Sequence
from pathlib import Path

from msgspec import Struct

from swathd.pipeline.adjust.channels import Channel
from swathd.pipeline.geometry.projection import Projection
from swathd.pipeline.stereo.descent import Descent
from swathd.pipeline.stereo.findings import Tally
from swathd.pipeline.stereo.pieces import write_piece
from swathd.pipeline.stereo.sounding import sound
from swathd.pipeline.stereo.stretch import Stretch
from swathd.pipeline.strips.strip import Opener, Strip
from swathd.pipeline.tasks.task import Progress


class Grid(Struct, frozen=True):
    crs: str
    anchor: tuple[float, float]
    cell_m: float
    pixel_m: float  # the strip's own, on the ground
    matched_m: float


def sound_stretches(
    opener: Opener,
    path: Path,
    stretches: Sequence[Stretch],
    output: Path,
    threads: int,
    progress: Progress,
    aspects: Sequence[float],
) -> list[tuple[float, float, float] | None]:
    found = []
    with opener(path) as strip:
        channels = _channels(strip, stretches)
        for stretch in stretches:
            reels = stretch.reels(channels)
            found.append(next(filter(None, (sound(stretch, reels, aspect) for aspect in aspects)), None))
            progress(len(found) / len(stretches))
    return found


def match_stretches(
    opener: Opener, path: Path, stretches: Sequence[Stretch], output: Path, threads: int, progress: Progress, grid: Grid
) -> Tally:
    """Writes its pieces beside `output`, under names that begin with its name."""
    tally, projection = Tally(), Projection.for_map(grid.crs, *grid.anchor)
    with opener(path) as strip:
        channels = _channels(strip, stretches)
        for number, stretch in enumerate(stretches):
            reels = stretch.reels(channels)
            tally += Tally(banked=sum(line in stretch.lines for line in reels[0].banked.tolist()))
            for leaf in Descent(stretch, reels, grid.matched_m).leaves():
                piece = output.with_name(f"{output.name}-{len(tally.pieces) + 1}.tif")
                write_piece(piece, leaf, stretch.frame(), projection, grid.cell_m, grid.pixel_m)
                tally += Tally.of(leaf, (piece.name,) if piece.exists() else ())
                progress((number + leaf.done) / len(stretches))
    return tally


def _channels(strip: Strip, stretches: Sequence[Stretch]) -> dict[str, Channel]:
    views = {view for stretch in stretches for view in stretch.spans}
    return {view: Channel(view, strip, view) for view in views}
