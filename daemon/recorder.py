"""One recording, from `start` to `stop`: a thread that writes, and another that makes the writing durable."""

import logging
import threading
import time
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path

from swathd.daemon.backlog import Backlog, Event, Item, Lead, LeadIn, NavBytes
from swathd.daemon.counts import ViewCounts
from swathd.drivers import clock
from swathd.pipeline.config.model import Config
from swathd.pipeline.errors import StripError, SwathdError
from swathd.pipeline.lines import LineBlock
from swathd.pipeline.logbook.records import Tally
from swathd.pipeline.strips.writer import SampleSizeChanged, StripWriter

SYNC_EVERY_S = 0.25
DISK_LAGGED = "the disk fell behind and the buffer was full"

log = logging.getLogger(__name__)


class Recorder:
    """`offer` and `finish` never wait. `closed` gives the strip once it is whole, or a StripError.

    `on_strip` is called from the writing thread with each strip that is opened. There is more than one only if
    the camera changes its sample size, which a raw file cannot follow.
    """

    def __init__(
        self,
        config: Config,
        counts: Sequence[ViewCounts],
        open_strip: Callable[[], StripWriter],
        on_strip: Callable[[Path], None],
    ) -> None:
        self.backlog = Backlog(round(config.recording.buffer_mb * 1e6))
        self.closed: Future[Path] = Future()
        self.closed.set_running_or_notify_cancel()  # a waiter that gives up must not cancel it
        self.last_drop_ns: int | None = None
        self.strips: dict[Path, Tally] = {}
        self._tally = Tally()
        self._config, self._counts, self._open_strip, self._on_strip = config, counts, open_strip, on_strip
        self._unmarked_lines: Counter[int] = Counter()
        self._unmarked_nav_bytes: Counter[str] = Counter()
        self._counting = threading.Lock()
        self._writer: StripWriter | None = None
        self._sync_error: OSError | None = None
        self._written = threading.Event()
        threading.Thread(target=self._run, name="recorder", daemon=True).start()

    def offer(self, item: Item) -> None:
        if not self.backlog.offer(item):
            self._count_drop(item)
        elif isinstance(item, LineBlock) and self.last_drop_ns is not None:
            for mark in self._take_marks():  # there was room for a block, so there is for these
                self.backlog.offer(mark)

    def timed(self, first_gps_ns: int | None, missing: int) -> None:
        """What timing has made of the block that was offered last."""
        with self._counting:
            self._tally.first_gps_ns = self._tally.first_gps_ns or first_gps_ns
            self._tally.lost += missing

    def finish(self) -> None:
        self.backlog.close(*self._take_marks())

    def _count_drop(self, item: Item) -> None:
        with self._counting:
            self.last_drop_ns = item.arrival_ns
            if isinstance(item, LineBlock):
                self._counts[item.view].dropped += len(item.stamps)
                self._tally.lost += len(item.stamps)
                self._unmarked_lines[item.view] += len(item.stamps)
            elif isinstance(item, NavBytes):
                self._unmarked_nav_bytes[item.name] += len(item.data)

    def _take_marks(self) -> list[Event]:
        with self._counting:
            now_ns, views = clock.now_ns(), self._config.views
            marks = [
                Event("lost", {"view": views[view].name, "lines": lines, "cause": DISK_LAGGED}, now_ns)
                for view, lines in self._unmarked_lines.items()
            ] + [
                Event("lost_nav", {"nav": name, "bytes": size, "cause": DISK_LAGGED}, now_ns)
                for name, size in self._unmarked_nav_bytes.items()
            ]
            self._unmarked_lines.clear()
            self._unmarked_nav_bytes.clear()
        return marks

    def _run(self) -> None:
        threading.Thread(target=self._keep_syncing, name="sync", daemon=True).start()
        try:
            self.closed.set_result(self._record())
        except Exception as error:
            if not isinstance(error, OSError | SwathdError):
                log.exception("a fault in the recorder")
            self.backlog.close()
            while (item := self.backlog.take()) is not None:
                self._count_drop(item)
            if self._writer:
                with suppress(OSError):  # the first error is the one to tell
                    self._writer.close()
            place = self._writer.path if self._writer else self._config.recording.directory
            cause = error.strerror if isinstance(error, OSError) and error.strerror else error
            self.closed.set_exception(StripError(f"cannot write to {place}: {cause}"))
        finally:
            self._written.set()

    def _record(self) -> Path:
        lead_in = LeadIn()
        writer = self._begin_strip(lead_in)
        while (item := self.backlog.take()) is not None:
            try:
                try:
                    self._write(writer, item)
                except SampleSizeChanged as change:
                    log.warning("%s: going on in a new strip", change)
                    writer.close()
                    writer = self._begin_strip(lead_in)
                    self._write(writer, item)
            except Exception:
                self._count_drop(item)
                raise
            if not isinstance(item, Event):
                lead_in.add(item)
            if self._sync_error:
                break
        writer.close()
        # The kernel reports a failed write-back only once, so a `close` that succeeds after it proves nothing.
        if self._sync_error:
            raise self._sync_error
        return writer.path

    def _begin_strip(self, lead_in: LeadIn) -> StripWriter:
        self._writer = writer = self._open_strip()
        for item in lead_in:
            self._write(writer, item)
        if self.strips:
            self._tally = Tally()
        self._tally.strip = writer.path.name
        self.strips[writer.path] = self._tally
        self._on_strip(writer.path)
        return writer

    def _write(self, writer: StripWriter, item: Item) -> None:
        match item:
            case LineBlock():
                writer.write_block(item)
                with self._counting:
                    self._counts[item.view].recorded += len(item.stamps)
            case NavBytes():
                writer.write_nav(*item)
            case Lead():
                writer.write_lead(*item)
            case Event():
                writer.write_event(*item)

    def _keep_syncing(self) -> None:
        pause_s = SYNC_EVERY_S
        while not self._written.wait(pause_s):
            began_s = time.monotonic()
            try:
                if self._writer:
                    self._writer.sync()
            except OSError as error:
                self._sync_error = error
                return
            pause_s = max(0.02, SYNC_EVERY_S - (time.monotonic() - began_s))
