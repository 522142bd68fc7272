"""A map-projected ENVI cube, interleaved by pixel, written tile by tile in any order and from any thread."""

import re
import shutil
import tempfile
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from urllib.parse import quote

import numpy as np
import rasterio

from swathd.pipeline.errors import InputError
from swathd.pipeline.exports.pending import Pending
from swathd.pipeline.rectify.tiles import Grid, Key, Tile

# ENVI's code for the type, the value of ground not seen, and what a sample of just that value is written as
_TYPES = {
    "uint8": (1, 0, 1),
    "uint16": (12, 65535, 65534),
    "int16": (2, -32768, -32767),
    "float32": (4, -9999, -9998.999),
}
_DESCRIPTION = "description = {Orthorectified by swathd}"
_PLAIN = " !\"#$&'()*+,/:;<>?@[\\]^`|"  # all printable signs but ENVI's own, and the % that escapes them
_LINE = 200  # GDAL limits the length of a line


class EnviCube:
    """The image starts at the grid's origin. Its header is `path` with the suffix .hdr."""

    levels = 1

    def __init__(self, path: Path, grid: Grid, shape: tuple[int, int, int], dtype: np.dtype[np.generic]) -> None:
        self.path, self.grid, self.shape, self.dtype = path, grid, shape, dtype
        self._code, self._ignored, self._stand_in = _TYPES[dtype.name]
        self._pixel_bytes = shape[2] * dtype.itemsize
        self._written = np.zeros((-(-shape[0] // grid.size), -(-shape[1] // grid.size)), bool)
        _refuse_foreign(path)
        if (size := shape[0] * shape[1] * self._pixel_bytes) > (free := shutil.disk_usage(path.parent).free):
            raise InputError(
                f"{path} would take {size / 1e9:,.1f} GB, and {free / 1e9:,.1f} GB are free; ENVI stores the empty "
                "corners too, so choose a larger --gsd, or GeoTIFF"
            )
        self._file = Pending(path)

    def holds(self, key: Key) -> bool:
        rows, cols = self._written.shape
        return key.level == 0 and 0 <= key.col < cols and 0 <= key.row < rows

    def write(self, key: Key, tile: Tile) -> None:
        samples = tile.samples.copy()
        samples[samples == self._ignored] = self._stand_in
        samples[~tile.covered] = self._ignored
        offsets, width = self._rows(key)
        for row, offset in enumerate(offsets):
            self._file.write(samples[row, :width], offset)
        self._written[key.row, key.col] = True

    def read(self, key: Key) -> Tile | None:
        """A tile written earlier, for ground that the strip comes back to."""
        if not self._written[key.row, key.col]:
            return None
        samples = np.full((self.grid.size, self.grid.size, self.shape[2]), self._ignored, self.dtype)
        offsets, width = self._rows(key)
        for row, offset in enumerate(offsets):
            data = self._file.read(offset, width * self._pixel_bytes)
            samples[row, :width] = np.frombuffer(data, self.dtype).reshape(width, -1)
        return Tile(samples, samples[..., 0] != self._ignored)

    def finish(
        self,
        bands: Sequence[str],
        metadata: dict[str, str],
        wavelengths_nm: Sequence[float],
        fwhm_nm: Sequence[float],
        georeferenced: bool,
        shown: Sequence[int],
    ) -> None:
        """`shown` are the bands that a viewer should open with."""
        blank = np.full((self.grid.size, self.shape[2]), self._ignored, self.dtype)
        for row, col in np.argwhere(~self._written).tolist():
            offsets, width = self._rows(Key(0, col, row))
            for offset in offsets:
                self._file.write(blank[:width], offset)
        fields: dict[str, object] = {
            "samples": self.shape[1],
            "lines": self.shape[0],
            "bands": self.shape[2],
            "header offset": 0,
            "file type": "ENVI Standard",
            "data type": self._code,
            "interleave": "bip",
            "byte order": 0,
            **_place(self.grid, georeferenced),
            "data ignore value": self._ignored,
            "default bands": "{" + ", ".join(str(band + 1) for band in shown) + "}",
            "band names": listed(bands),
        }
        if wavelengths_nm:
            fields |= {"wavelength units": "Nanometers", "wavelength": listed(wavelengths_nm)}
            fields |= {"fwhm": listed(fwhm_nm)} if fwhm_nm else {}
        fields |= {key.lower().replace("_", " "): _escaped(value) for key, value in metadata.items()}
        text = f"ENVI\n{_DESCRIPTION}\n" + "".join(f"{key} = {value}\n" for key, value in fields.items())
        with closing(Pending(self.path.with_suffix(".hdr"))) as header:
            header.write(text.encode(), 0)
            header.publish()
        self._file.publish()

    def close(self) -> None:
        self._file.close()

    def _rows(self, key: Key) -> tuple[range, int]:
        """Where each of a tile's rows starts in the file, and how many of its pixels are inside the image."""
        (height, width, _), size = self.shape, self.grid.size
        top, left, row_bytes = key.row * size, key.col * size, width * self._pixel_bytes
        first = top * row_bytes + left * self._pixel_bytes
        return range(first, first + min(size, height - top) * row_bytes, row_bytes), min(size, width - left)


def _refuse_foreign(path: Path) -> None:
    """A raw cube could have this very name."""
    header = path.with_suffix(".hdr")
    taken = next((file for file in (header, path) if file.exists()), None)
    if taken and not (header.is_file() and header.read_bytes().startswith(f"ENVI\n{_DESCRIPTION}\n".encode())):
        raise InputError(f"{taken} is not an earlier output and may be raw data, so it stays; choose another folder")


def _place(grid: Grid, georeferenced: bool) -> dict[str, str]:
    """The fields that GDAL gives an image of one pixel at the same place."""
    transform = grid.transform
    if not georeferenced:
        corner = f"{transform.c!r}, {transform.f!r}, {transform.a!r}, {transform.a!r}"
        return {"map info": f"{{Arbitrary, 1, 1, {corner}, 0, North}}"}
    with tempfile.TemporaryDirectory() as folder:
        model, crs = Path(folder, "model.img"), grid.projection.crs.to_wkt()
        rasterio.open(model, "w", "ENVI", 1, 1, 1, crs, transform, "uint8").close()
        text = model.with_suffix(".hdr").read_text("utf-8")
    return dict(re.findall(r"^(map info|projection info|coordinate system string) = (.*)$", text, re.MULTILINE))


def _escaped(value: str) -> str:
    """Percent-encoded. A long value becomes a list, whose pieces are to be joined."""
    if len(short := quote(value, _PLAIN)) <= 10 * _LINE and "\n" not in value:
        return short
    pieces = [line[at : at + _LINE] for line in value.splitlines(True) for at in range(0, len(line), _LINE)]
    quoted = (quote(piece, _PLAIN.replace(",", "")) for piece in pieces)
    return "{\n " + ",\n ".join(re.sub("^[ ;]| $", lambda end: quote(end[0]), piece) for piece in quoted) + "}"


def listed(values: Sequence[object]) -> str:
    words = ("".join(c if c.isprintable() else " " for c in str(value)) for value in values)
    return "{\n " + ",\n ".join(word.translate(str.maketrans("{},=", "();-")) for word in words) + "}"
