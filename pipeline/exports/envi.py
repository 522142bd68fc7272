"""A map-projected ENVI cube, interleaved by pixel, written tile by tile in any order and from any thread."""

import re
import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import rasterio

from swathd.pipeline.errors import InputError
from swathd.pipeline.exports.envi_header import refuse_foreign, write_header
from swathd.pipeline.exports.pending import Pending
from swathd.pipeline.rectify.tiles import Grid, Key, Tile
from swathd.pipeline.strips.envi import listed

# ENVI's code for the type, the value of ground not seen, and what a sample of just that value is written as
_TYPES = {
    "uint8": (1, 0, 1),
    "uint16": (12, 65535, 65534),
    "int16": (2, -32768, -32768),
    "float32": (4, -9999, -9999),
}
_UNITS = {1.0: "Meters", 0.3048: "Feet", 0.30480061: "US Feet"}
_DESCRIPTION = "Orthorectified by swathd"


class EnviCube:
    """The image starts at the grid's origin. Its header is `path` with the suffix .hdr."""

    levels = 1

    def __init__(self, path: Path, grid: Grid, shape: tuple[int, int, int], dtype: np.dtype[np.generic]) -> None:
        self.path, self.grid, self.shape, self.dtype = path, grid, shape, dtype
        self._code, self._ignored, self._stand_in = _TYPES[dtype.name]
        self._pixel_bytes = shape[2] * dtype.itemsize
        self._written = np.zeros((-(-shape[0] // grid.size), -(-shape[1] // grid.size)), bool)
        refuse_foreign(path, _DESCRIPTION)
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
        write_header(self.path, _DESCRIPTION, fields, metadata)
        self._file.publish()

    def close(self) -> None:
        self._file.close()

    def _rows(self, key: Key) -> tuple[range, int]:
        """Where each of a tile's rows starts in the file, and how many of its pixels are inside the image."""
        (height, width, _), size = self.shape, self.grid.size
        top, left, row_bytes = key.row * size, key.col * size, width * self._pixel_bytes
        first = top * row_bytes + left * self._pixel_bytes
        return range(first, first + min(size, height - top) * row_bytes, row_bytes), min(size, width - left)


def _place(grid: Grid, georeferenced: bool) -> dict[str, str]:
    """The fields that GDAL gives an image of one pixel at the same place."""
    transform = grid.transform
    if not georeferenced:
        corner = f"{transform.c!r}, {transform.f!r}, {transform.a!r}, {transform.a!r}"
        return {"map info": f"{{Arbitrary, 1, 1, {corner}, 0, North}}"}
    with tempfile.TemporaryDirectory() as folder:
        model, crs = Path(folder, "model.img"), grid.projection.crs
        rasterio.open(model, "w", "ENVI", 1, 1, 1, crs.to_wkt(), transform, "uint8").close()
        text = model.with_suffix(".hdr").read_text("utf-8")
    fields = dict(re.findall(r"^(map info|projection info|coordinate system string) = (.*)$", text, re.MULTILINE))
    # GDAL calls every foot "Feet" and reads that back as the international one, which moves a state plane by metres.
    unit = _UNITS.get(round(grid.projection.unit_m, 9), crs.axis_info[0].unit_name)
    fields["map info"] = re.sub(r"(, units=\w+)?}$", f", units={unit}}}", fields["map info"])
    if crs.is_bound:  # Esri's dialect has no place for a datum shift
        fields["coordinate system string"] = f"{{{crs.to_wkt('WKT1_GDAL')}}}"
    return fields
