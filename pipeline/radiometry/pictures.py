"""Toned samples as JPEG, and their coverage as PNG."""

import io

import numpy as np
from PIL import Image

from swathd.pipeline.arrays import Array
from swathd.pipeline.jit import kernel
from swathd.pipeline.radiometry.tone import Tone, tone_table

JPEG_QUALITY = 85


def jpeg(samples: Array, covered: Array, tone: Tone) -> bytes:
    """`samples` are 16-bit with one band or three. What is not covered is black."""
    shown = _toned(samples, covered.view(np.uint8), tone_table(tone))
    mode = "RGBX" if samples.shape[2] == 3 else "L"  # Pillow's own layouts, so it copies nothing
    encoded = io.BytesIO()
    Image.frombuffer(mode, covered.shape[::-1], shown, "raw", mode, 0, 1).save(encoded, "JPEG", quality=JPEG_QUALITY)
    return encoded.getvalue()


def mask_png(covered: Array) -> bytes:
    """White where covered, and transparent elsewhere."""
    encoded = io.BytesIO()
    Image.frombytes("1", covered.shape[::-1], np.packbits(covered, 1).tobytes()).save(
        encoded, "PNG", transparency=0, compress_level=1
    )
    return encoded.getvalue()


@kernel
def _toned(samples: Array, covered: Array, table: Array) -> Array:
    source, marks = samples.reshape(-1), covered.reshape(-1)
    if samples.shape[2] == 1:
        grey = np.empty(len(marks), np.uint8)
        for index in range(len(marks)):
            grey[index] = table[0, source[index]] * marks[index]
        return grey
    colour, red, green, blue = np.empty(len(marks), np.uint32), table[0], table[1], table[2]
    for index in range(len(marks)):
        if marks[index]:
            colour[index] = (
                red[source[3 * index]] | green[source[3 * index + 1]] << 8 | blue[source[3 * index + 2]] << 16
            )
        else:
            colour[index] = 0
    return colour.view(np.uint8)
