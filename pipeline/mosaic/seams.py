"""Which source each pixel is taken from, and how neighbours share the pixels along a seam."""

from dataclasses import dataclass

import cv2
import numpy as np

from swathd.pipeline.arrays import Array
from swathd.pipeline.mosaic.sources import Source, inside
from swathd.pipeline.mosaic.windows import Window
from swathd.pipeline.rectify.flags import PixelFlag

FEATHER_PX = 8  # to each side of a seam; anything wider shows roofs and trees twice
SPOILT = np.uint8(PixelFlag.SATURATED | PixelFlag.FILLED)  # the value itself is wrong, not just its place
# Added to the squared tangent off nadir, which stays under 14.
_EACH_FLAG, _FILLER = np.float32(32), np.float32(512)


@dataclass(frozen=True)
class Claim:
    """What one source has of a window."""

    source: Source
    covered: Array
    hidden: Array  # in its swath, but behind something
    flags: Array


def claims_on(window: Window, sources: list[Source]) -> list[Claim]:
    """Main views come first in `sources`."""
    claims, reached = [], np.zeros(window.shape, bool)
    for source in sources:
        covered, flags = source.covered(window), source.flags(window)
        hidden = flags == PixelFlag.HIDDEN.value
        if source.fills is not None:
            allowed = inside(source.fills.gaps, window) | (inside(source.fills.shadows, window) & reached)
            covered, hidden = covered & allowed, hidden & allowed
        if covered.any() or hidden.any():
            claims.append(Claim(source, covered, hidden, flags))
            reached |= covered | hidden
    return claims


def hidden_from_any(window: Window, claims: list[Claim]) -> Array:
    hidden = np.zeros(window.shape, bool)
    for claim in claims:
        hidden |= claim.hidden
    return hidden


def choose(window: Window, claims: list[Claim]) -> Array:
    """Each pixel's place in `claims`, or -1: a main view before a filler, then fewest flags, then nearest nadir."""
    if len(claims) == 1:
        return claims[0].covered.astype(np.int16) - np.int16(1)
    chosen, least = np.full(window.shape, -1, np.int16), np.full(window.shape, np.inf, np.float32)
    for place, claim in enumerate(claims):
        cost = window.spread(claim.source.track.off_nadir(window.nodes())) + _EACH_FLAG * np.bitwise_count(claim.flags)
        if claim.source.fills is not None:
            cost += _FILLER
        better = claim.covered & (cost < least)
        np.copyto(chosen, place, where=better)
        np.copyto(least, cost, where=better)
    return chosen


def feathered(claims: list[Claim], chosen: Array) -> list[Array]:
    """Each claim's share of each pixel. They are right only from FEATHER_PX inside the window's border.

    A share spreads from where its source was chosen, and fades out towards that source's own edge. So a seam
    that runs along the edge of a swath, a gap or a glint is blended on the side where both sources have pixels.
    """
    won = [chosen == place for place in range(len(claims))]
    if sum(pixels.any() for pixels in won) == 1:
        return won
    tolerated = np.zeros(chosen.shape, np.uint8)
    for claim, pixels in zip(claims, won, strict=True):
        np.copyto(tolerated, claim.flags, where=pixels)
    weights, side = [], 2 * FEATHER_PX + 1
    for claim, pixels in zip(claims, won, strict=True):
        usable = claim.covered & (claim.flags & SPOILT & ~tolerated == 0)
        near = cv2.boxFilter(pixels.view(np.uint8), cv2.CV_32F, (side, side), normalize=False)
        depth = cv2.distanceTransform(usable.view(np.uint8), cv2.DIST_C, 3)
        weights.append(near * np.minimum(depth, FEATHER_PX))
    total = np.maximum(sum(weights), 1)
    return [weight / total for weight in weights]
