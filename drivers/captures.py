"""Decodes a file of a navigation unit's raw output, in constant memory."""

import codecs
from collections import Counter
from collections.abc import Callable, Iterator
from io import BufferedReader
from math import isnan
from pathlib import Path

from swathd.drivers.protocols import SAMPLE_BYTES, make_decoder, why_no_frames
from swathd.pipeline.config.devices import Nav
from swathd.pipeline.errors import InputError
from swathd.pipeline.lines import Quality
from swathd.pipeline.navigation.records import Record, Solution, Undated

CHUNK_BYTES = 1 << 16
MAX_LEADING_JUNK_BYTES = 16 << 20

_WARNINGS = {
    Quality.NO_TIME: "have no date or time, so their time cells are empty",
    Quality.ALIGNING: "are not vouched for by the unit (still aligning, 2D or dead reckoning)",
    Quality.HEIGHT_DATUM_UNKNOWN: "give no geoid separation, so their height may not be ellipsoidal; "
    "give --geoid or --altitude-datum",
}


class Capture:
    def __init__(self, path: Path, nav: Nav) -> None:
        self._path = path
        self._nav = nav
        self._decoder = make_decoder(nav)
        self._flags: Counter[int] = Counter()

    def fixes(self, advance: Callable[[float], None]) -> Iterator[Solution]:
        """Every solution with a position. Raises InputError, with the likely cause, if there is none."""
        for record in self._records(advance):
            solution = record.solution if isinstance(record, Undated) else record
            if isinstance(solution, Solution) and not isnan(solution.lat_deg):
                self._flags[solution.flags] += 1
                yield solution
        if not self._flags:
            raise InputError(f"{self._path} holds {self._decoder.frames} frames but no fix: {self._decoder.lack()}")

    def summary(self) -> list[str]:
        lines = [f"{self._flags.total()} fixes from {self._decoder.frames} frames; {self._decoder.damaged} damaged"]
        for flag, text in _WARNINGS.items():
            if count := sum(number for flags, number in self._flags.items() if flags & flag):
                lines.append(f"{count} of the fixes {text}")
        return lines

    def _records(self, advance: Callable[[float], None]) -> Iterator[Record]:
        size = self._path.stat().st_size  # zero for a pipe
        sample, read = b"", 0
        with self._path.open("rb") as file:
            for chunk in _chunks(file):
                sample, read = sample or chunk[:SAMPLE_BYTES], read + len(chunk)
                yield from self._decoder.feed(chunk)
                if read > MAX_LEADING_JUNK_BYTES and not self._decoder.frames:
                    break
                if size:
                    advance(file.tell() / size)
        yield from self._decoder.finish()
        if not self._decoder.frames:
            raise InputError(f"{self._path}: {why_no_frames(self._nav, sample) if sample else 'the file is empty'}")


def _chunks(file: BufferedReader) -> Iterator[bytes]:
    """The device's bytes, without what a terminal or an archive added: UTF-16, and comment lines at the top."""
    head = file.peek(64)[:64]
    encoding = None
    if head.startswith(codecs.BOM_UTF16_LE) or (len(head) > 8 and not any(head[1::2]) and all(head[::2])):
        encoding = "utf-16-le"
    elif head.startswith(codecs.BOM_UTF16_BE) or (len(head) > 8 and not any(head[::2]) and all(head[1::2])):
        encoding = "utf-16-be"
    while not encoding and file.peek(2)[:2] in (b"# ", b"#\t", b"#\n", b"#\r"):
        file.readline(CHUNK_BYTES)
    while chunk := file.read(CHUNK_BYTES):
        yield chunk.decode(encoding, "replace").encode("ascii", "replace") if encoding else chunk
