"""Reading lines from a raw image file."""

import os
from pathlib import Path
from typing import Annotated, Literal, Self, TypeAlias

import numpy as np
from msgspec import Meta, Struct

from swathd.pipeline.arrays import Array
from swathd.pipeline.errors import StripError

Count: TypeAlias = Annotated[int, Meta(ge=1)]


class Layout(Struct, frozen=True):
    """Where the samples lie in a raw file."""

    lines: Count
    pixels: Count
    bands: Count
    bits: Count
    sample_type: Literal["|u1", "<u2", ">u2", "<i2", ">i2", "<f4", ">f4"]
    interleave: Literal["bil", "bip", "bsq"]
    offset: Annotated[int, Meta(ge=0)] = 0
    wavelengths_nm: tuple[float, ...] = ()
    fwhm_nm: tuple[float, ...] = ()

    @property
    def line_bytes(self) -> int:
        return self.pixels * self.bands * int(self.sample_type[2])

    @property
    def file_bytes(self) -> int:
        return self.offset + self.lines * self.line_bytes


class Cube:
    """The lines of one view. Any number of threads may read at once."""

    def __init__(self, path: Path, layout: Layout) -> None:
        self.path = path
        self.layout = layout
        self.lines = layout.lines  # grows with a strip that is still being recorded
        self.pixels, self.bands, self.bits = layout.pixels, layout.bands, layout.bits
        self.dtype = np.dtype(layout.sample_type).newbyteorder("=")
        self.bil = layout.interleave != "bip"
        self.wavelengths_nm = layout.wavelengths_nm
        self._descriptor = os.open(path, os.O_RDONLY)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def read(self, first: int, count: int, out: Array | None = None) -> Array:
        """(line, band, pixel) if `bil`, else (line, pixel, band).

        `out` is a C-contiguous array of `dtype` and any shape, large enough; the result is a view of its start.
        """
        if not 0 <= first <= first + count <= self.lines:
            raise IndexError(f"lines {first} to {first + count} of {self.lines}")
        shape = (count, self.bands, self.pixels) if self.bil else (count, self.pixels, self.bands)
        if out is None:
            out = np.empty(shape, self.dtype)
        elif out.dtype != self.dtype or not out.flags.c_contiguous:
            raise ValueError(f"`out` must be C-contiguous {self.dtype}")
        lines = out.reshape(-1)[: count * self.bands * self.pixels].reshape(shape)
        if self.layout.interleave == "bsq":
            plane = np.empty((count, self.pixels), self.dtype)
            for band in range(self.bands):
                self._fill(plane, (band * self.lines + first) * self.pixels * self.dtype.itemsize)
                lines[:, band] = plane
        else:
            self._fill(lines, first * self.layout.line_bytes)
        if not np.dtype(self.layout.sample_type).isnative:
            lines.byteswap(inplace=True)
        return lines

    def close(self) -> None:
        if self._descriptor >= 0:
            os.close(self._descriptor)
            self._descriptor = -1

    def _fill(self, array: Array, offset: int) -> None:
        rest = array.reshape(-1).view("u1").data
        offset += self.layout.offset
        while rest:
            got = os.preadv(self._descriptor, [rest], offset)
            if not got:
                raise StripError(f"{self.path} has been cut short: it ends before byte {offset + 1:,}")
            rest, offset = rest[got:], offset + got
