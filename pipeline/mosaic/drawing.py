"""Blocks of the mosaic. A pixel's value depends on its place alone, and not on the block that it falls in."""

import pickle
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from swathd.pipeline.arrays import Array
from swathd.pipeline.mosaic.balance import Gains
from swathd.pipeline.mosaic.batches import Batch
from swathd.pipeline.mosaic.cog import count_levels
from swathd.pipeline.mosaic.parts import Layer, PartWriter
from swathd.pipeline.mosaic.seams import FEATHER_PX, choose, claims_on, feathered, hidden_from_any
from swathd.pipeline.mosaic.sources import Source
from swathd.pipeline.mosaic.windows import Window
from swathd.pipeline.radiometry.rendering import Rendering
from swathd.pipeline.rectify.flags import PixelFlag
from swathd.pipeline.rectify.tiles import Key, Tile
from swathd.pipeline.tasks.task import Progress


@dataclass(frozen=True)
class Palette:
    """How all blocks are drawn."""

    dtype: str  # of the sources
    gains: Path  # a folder, with a file for each source that has any
    blend: bool
    rendering: Rendering
    layers: list[Layer]  # the image; if asked for, also its quality and its sources


def gains_path(folder: Path, number: int) -> Path:
    return folder / f"gains-{number}"


def draw(batch: Batch, frame: Window, palette: Palette, path: Path, _: int, progress: Progress) -> tuple[int, int]:
    """Writes a part with the blocks' tiles, and those of the overviews that fit into a block.

    Returns how many pixels were drawn, and how many were hidden from every source.
    """
    files = {number: gains_path(palette.gains, number) for number in batch.sources}
    gains = {number: pickle.loads(file.read_bytes()) for number, file in files.items() if file.exists()}
    pixels = unseen = 0
    with path.open("wb") as file:
        writer = PartWriter(file)
        for block, sources in batch.work_through(progress):
            window = block.within(frame)
            if not window or not (drawn := _draw(window, sources, gains, palette)):
                continue
            covered, hidden, rasters = drawn
            pixels, unseen = pixels + int(covered.sum()), unseen + int(hidden.sum())
            for layer, raster, mask in zip(palette.layers, rasters, (covered, covered | hidden, covered), strict=False):
                square, at = layer.blank(block.width), window.slices(block)
                square.samples[at], square.covered[at] = raster, mask
                _store(writer, layer, square, block, frame)
        writer.finish()
    return pixels, unseen


def _store(writer: PartWriter, layer: Layer, square: Tile, block: Window, frame: Window) -> None:
    corner = Key(0, (block.col - frame.col) // layer.tile, (block.row - frame.row) // layer.tile)
    writer.put(layer, corner, square)
    while len(square.covered) > layer.tile and corner.level + 1 < count_levels(frame.shape, layer.tile):
        corner, square = corner.above(), layer.halved(square)
        writer.put(layer, corner, square)


def _draw(
    window: Window, sources: list[Source], gains: dict[int, Gains], palette: Palette
) -> tuple[Array, Array, list[Array]] | None:
    """What is covered, what is hidden from all, and the image, quality and sources with their bands last."""
    wider = window.grown(FEATHER_PX)
    claims, inner = claims_on(wider, sources), window.slices(wider)
    chosen = choose(wider, claims)
    covered = chosen[inner] >= 0
    hidden = hidden_from_any(wider, claims)[inner] & ~covered
    if not (covered.any() or hidden.any()):
        return None
    shares = feathered(claims, chosen) if palette.blend else [chosen == place for place in range(len(claims))]
    total, flags = np.zeros((len(palette.rendering.bands), *window.shape), np.float32), np.zeros(window.shape, np.uint8)
    for claim, share in zip(claims, shares, strict=True):
        used = share[inner] > 0
        if used.any():
            flags |= claim.flags[inner] * used
            rows, cols = np.flatnonzero(used.any(1)).tolist(), np.flatnonzero(used.any(0)).tolist()
            size = cols[-1] + 1 - cols[0], rows[-1] + 1 - rows[0]
            part = Window(window.col + cols[0], window.row + rows[0], *size, window.pixel)
            weights, at = share[part.slices(wider)], part.slices(window)
            clipped = _add(total[:, *at], part, claim.source, weights, gains.get(claim.source.number))
            flags[at][clipped] |= PixelFlag.SATURATED.value
    samples = np.empty((*window.shape, len(total)), palette.dtype)
    for band, values in enumerate(total):
        if samples.dtype.kind != "f":
            limits = np.iinfo(samples.dtype)
            flags[np.rint(values, out=values) > limits.max] |= PixelFlag.SATURATED.value
            values.clip(limits.min, limits.max, out=values)
        samples[..., band] = values
    if (image := palette.rendering.apply(samples)) is not samples:
        image[~covered] = 0
    numbers = np.array([*(claim.source.number for claim in claims), 0], np.uint16)[chosen[inner]]
    flags[hidden] = PixelFlag.HIDDEN.value
    return covered, hidden, [image, flags[..., None], numbers[..., None]]


def _add(total: Array, window: Window, source: Source, share: Array, gains: Gains | None) -> Array:
    """Returns where the source fills its type, as it may once a short exposure has been undone."""
    at_nodes, used, image = gains.at(source.track, window.nodes()) if gains else None, share > 0, source.read(window)
    for band, values in enumerate(image):
        weights = share if at_nodes is None else share * window.spread(at_nodes[band])
        # Not a plain sum: a float source may have NaN where another one is drawn.
        np.add(total[band], np.where(used, values, 0) * weights, out=total[band])
    clipped: Array = used & (image.max(0) == (np.inf if image.dtype.kind == "f" else np.iinfo(image.dtype).max))
    return clipped
