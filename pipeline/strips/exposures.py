"""How the cameras were set while a strip was recorded."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import msgspec

from swathd.pipeline.strips.journal import JOURNAL, Kind, read_notes

CAMERA_EVENT = "camera"


class Exposure(msgspec.Struct, frozen=True):
    """Holds from the block that begins at `line` until the view's next one."""

    view: str
    line: int
    exposure_us: float | None
    gain_db: float | None
    line_rate_hz: float | None


class _Event(msgspec.Struct):
    kind: str
    fields: Exposure


def exposures(strip: Path) -> Iterator[Exposure]:
    for _, _, note in read_notes(strip / JOURNAL):
        if note.kind == Kind.EVENT:
            with suppress(msgspec.DecodeError):  # an event of another kind
                if (event := msgspec.json.decode(note.payload, type=_Event)).kind == CAMERA_EVENT:
                    yield event.fields
