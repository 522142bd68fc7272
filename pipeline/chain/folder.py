"""The output folder: whether it may be used, and whether its disk has room."""

import os
import shutil
from collections.abc import Sequence
from pathlib import Path

from swathd.pipeline.chain.outcome import RECORD, SUMMARY
from swathd.pipeline.chain.run import Run
from swathd.pipeline.errors import InputError
from swathd.pipeline.strips.manifest import MANIFEST

WORK = ".swathd"
FLATFIELD, CALIBRATION, ORTHO, IGM, RESIDUALS = "flatfield", "calibration", "ortho", "igm", "residuals"
FOOTPRINTS, MOSAIC, PREVIEW = "footprints.geojson", "mosaic.tif", "preview.jpg"
_NAMES = FLATFIELD, CALIBRATION, ORTHO, IGM, RESIDUALS, FOOTPRINTS, MOSAIC, PREVIEW, RECORD, SUMMARY
_BEST_COMPRESSION = 0.3  # noise in the lowest bits keeps real images above this
_IGM_SAMPLE_BYTES = 24


def check_folder(out: Path) -> None:
    """Before anything is written. Only what an earlier run made is ever replaced."""
    for above in (out.resolve(), *out.resolve().parents):
        if (above / MANIFEST).exists():
            raise InputError(f"{out} is in the strip {above}, and strips are never changed; choose another with -o")
    if not (out / WORK).is_dir() and (taken := [name for name in _NAMES if (out / name).exists()]):
        raise InputError(f"{out} holds {taken[0]}, which would be replaced; remove it, or choose another -o")
    existing = next(folder for folder in (out, *out.parents) if folder.exists())
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"{existing} cannot be written to; choose another folder with -o")


def check_inputs_stay(run: Run) -> None:
    """What one run wrote can serve the next, unless that one writes it again."""
    orders, out = run.orders, run.out.resolve()
    spared = [FLATFIELD] * (not orders.flatfield) + [CALIBRATION] * (not orders.calibrate)
    written = [out / name for name in _NAMES if name not in spared]
    for path in (*run.inputs(run.strips), *([Path(orders.control)] if orders.control else [])):
        if any(path.resolve().is_relative_to(place) for place in written):
            raise InputError(f"{path} is an input, and lies where this run writes; copy it elsewhere first")


def check_room(run: Run) -> str | None:
    """Refuses if the results cannot fit, and gives a warning if they may not."""
    least, most = _needed_bytes(run)
    room = shutil.disk_usage(run.out).free + _bytes_in([run.out / name for name in (WORK, ORTHO, IGM, MOSAIC)])
    if room >= most:
        return None
    sizes = f"the results need {_size(least)} to {_size(most)}, and {run.out} has room for {_size(room)}"
    if room < least:
        raise InputError(f"{sizes}; choose another disk with -o, or a larger --gsd, --tone auto or one --view")
    return f"the disk may fill up: {sizes}"


def _needed_bytes(run: Run) -> tuple[float, float]:
    """At the best compression, and at none."""
    orders, product = run.orders, run.orders.product
    extents = [extent for strip in run.strips for extent in strip.views.values()]
    gsd_m = product.gsd_m or run.config(run.strips[0]).map.gsd_m or min(extent.across_m for extent in extents)
    plain = _IGM_SAMPLE_BYTES * sum(extent.samples for extent in extents) * orders.igm + 0.0
    packed = 0.0
    for strip in run.strips:
        for number, extent in enumerate(strip.views.values()):
            pixel_bytes = extent.bands * extent.sample_bytes if product.tone == "raw" else min(extent.bands, 3)
            image = extent.area_m2 / gsd_m**2 * pixel_bytes * 4 / 3  # with its overviews
            if product.format == "envi":
                plain += extent.box_m2 / gsd_m**2 * pixel_bytes
            else:
                packed += image
            if orders.mosaic and not number:
                # Its tiles lie on the disk twice for a while, and it cannot draw from toned or ENVI orthophotos.
                packed += image * (2 if (product.tone, product.format) == ("raw", "geotiff") else 3) * 0.8
    return plain + packed * (1 if product.compression == "none" else _BEST_COMPRESSION), plain + packed


def _bytes_in(paths: Sequence[Path]) -> int:
    return sum(file.stat().st_size for path in paths for file in (path, *path.rglob("*")) if file.is_file())


def _size(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:,.0f} MB"
