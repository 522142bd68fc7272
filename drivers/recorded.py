"""Strips keep navigation as raw bytes, so reading one takes the drivers' decoders."""

from pathlib import Path

from swathd.drivers.protocols import make_decoder
from swathd.pipeline.strips.knowledge import AS_FLOWN, Knowledge
from swathd.pipeline.strips.strip import Strip


def open_strip(path: Path, knowledge: Knowledge = AS_FLOWN) -> Strip:
    return Strip(path, make_decoder, knowledge)
