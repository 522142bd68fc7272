"""Starting and stopping strips. Everything here runs on the event loop and leaves the disk to threads."""

import asyncio
import logging
import threading
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from swathd.daemon.backlog import Item, LeadIn, without_samples
from swathd.daemon.counts import ViewCounts
from swathd.daemon.disk import free_bytes
from swathd.daemon.imaging.link import ImagingLink
from swathd.daemon.recorder import Recorder
from swathd.drivers import clock
from swathd.pipeline.config.model import Config
from swathd.pipeline.errors import InputError, StripError
from swathd.pipeline.logbook.records import Tally
from swathd.pipeline.strips.folders import flight_folder, strips_of
from swathd.pipeline.strips.writer import StripWriter

DISK_EVERY_S = 0.5

log = logging.getLogger(__name__)


class Recording:
    """`run_out` returns once enough has arrived to place the lines that came before it was called."""

    def __init__(
        self, config: Config, counts: Sequence[ViewCounts], imaging: ImagingLink, run_out: Callable[[], Awaitable[None]]
    ) -> None:
        self.directory = Path(config.recording.directory).absolute()
        self.reserve_bytes = round(config.recording.reserve_mb * 1e6)
        self.flight: Path | None = None
        self.strip: Path | None = None  # from its first moment until it is whole
        self.began_ns = 0
        self.free_bytes: int | None = None
        self.failure: str | None = None  # why the last strip ended by itself
        self.tallies: dict[Path, Tally] = {}  # of the strips of this run
        self.closed: set[Path] = set()
        self.on_change: Callable[[], None] = lambda: None  # a strip has opened or closed
        self._choosing_flight = threading.Lock()
        self._config, self._counts, self._imaging, self._run_out = config, counts, imaging, run_out
        self._lead_in = LeadIn()
        self._current: Recorder | None = None
        self._closing: dict[Recorder, asyncio.Task[Path]] = {}
        self._running_out: set[Recorder] = set()
        self._latest: Recorder | None = None
        self._opening = asyncio.Lock()
        self._finished = False

    @property
    def buffer_used(self) -> float:
        return min(1.0, self._latest.backlog.bytes / self._latest.backlog.limit_bytes) if self._latest else 0.0

    @property
    def last_drop_ns(self) -> int | None:
        return self._latest.last_drop_ns if self._latest else None

    @property
    def disk_full(self) -> bool:
        waiting_bytes = self._latest.backlog.bytes if self._latest else 0
        return self.free_bytes is not None and self.free_bytes - waiting_bytes < self.reserve_bytes

    def take(self, item: Item) -> None:
        if self._current:
            self._current.offer(item)
        light = without_samples(item)
        self._lead_in.add(light)
        for recorder in self._running_out:
            recorder.offer(light)

    def timed(self, first_gps_ns: int | None, missing: int) -> None:
        if self._current:
            self._current.timed(first_gps_ns, missing)

    async def open_flight(self) -> None:
        """Use the folder that the next strip will go into, and make it if need be."""
        if self.strip:
            return
        try:
            flight = await asyncio.to_thread(self._flight_folder)
        except OSError as error:
            raise StripError(f"cannot write to {self.directory}: {error.strerror}") from None
        if flight != self.flight:
            self.use_flight(flight)

    async def start(self) -> Path:
        """Lines are kept from this moment, though the strip's folder takes a little longer."""
        async with self._opening:
            if self._finished:
                raise InputError("the daemon is shutting down")
            if self._current:
                raise InputError(f"already recording {self.strip}")
            if self.disk_full:
                raise StripError(f"the disk of {self.directory} is full, down to recording.reserve_mb; make room")
            loop = asyncio.get_running_loop()
            opened: asyncio.Future[Path] = loop.create_future()

            def on_strip(path: Path) -> None:
                loop.call_soon_threadsafe(lambda: self._on_strip(path, recorder.strips[path], opened))

            recorder = Recorder(self._config, self._counts, self._open_strip, on_strip)
            self._current = self._latest = recorder
            for item in self._lead_in:
                recorder.offer(item)
            closed = asyncio.wrap_future(recorder.closed)
            closed.add_done_callback(partial(self._on_closed, recorder))
            await asyncio.wait((opened, closed), return_when=asyncio.FIRST_COMPLETED)
            return opened.result() if opened.done() else closed.result()

    async def stop(self) -> Path:
        """Return the strip once it is whole. The next one can start meanwhile."""
        async with self._opening:
            if recorder := self._current:
                self._current = None
                self._running_out.add(recorder)
                self._closing[recorder] = asyncio.create_task(self._close(recorder))
                self._imaging.strip_stopped()
        if not self._closing:
            raise InputError(f"not recording: {self.failure}" if self.failure else "not recording")
        return await asyncio.shield([*self._closing.values()][-1])

    async def finish(self) -> None:
        """Close whatever is open, for good."""
        self._finished = True
        with suppress(InputError):  # not recording
            await self.stop()
        await asyncio.gather(*self._closing.values())

    async def watch_disk(self) -> None:
        while True:
            self.free_bytes = await asyncio.to_thread(free_bytes, self.directory)
            if self.disk_full and self._current:
                self.failure = f"the disk of {self.directory} is full"
                log.error("%s: stopping", self.failure)
                with suppress(InputError, StripError):  # `_on_closed` tells of it
                    await self.stop()
            await asyncio.sleep(DISK_EVERY_S)

    def use_flight(self, flight: Path | None) -> None:
        self.flight = flight
        self._imaging.flight(flight)

    def _flight_folder(self) -> Path:
        with self._choosing_flight:
            # One that was opened for drawings waits for its first strip, however long that takes.
            if self.flight and self.flight.is_dir() and not strips_of(self.flight):
                return self.flight
            return flight_folder(self.directory)

    def _open_strip(self) -> StripWriter:
        return StripWriter(self._flight_folder(), self._config)

    def _on_strip(self, path: Path, tally: Tally, opened: asyncio.Future[Path]) -> None:
        self.tallies[path] = tally
        self.closed.discard(path)  # on a changed disk, a name can come again
        log.info("recording %s", path)
        if path.parent != self.flight:
            self.use_flight(path.parent)
        if not opened.done():
            opened.set_result(path)
        elif self._current:
            self._imaging.strip_stopped()
        self.strip, self.began_ns, self.failure = path, clock.now_ns(), None
        if self._current:
            self._imaging.strip_started(path)
        self.on_change()

    async def _close(self, recorder: Recorder) -> Path:
        try:
            await self._run_out()
        finally:
            self._running_out.discard(recorder)
            recorder.finish()
        try:
            return await asyncio.wrap_future(recorder.closed)
        finally:
            del self._closing[recorder]

    def _on_closed(self, recorder: Recorder, closed: asyncio.Future[Path]) -> None:
        if error := closed.exception():
            self.failure = str(error)
            log.error("%s", error)
        else:
            log.info("closed %s", closed.result())
        for path in recorder.strips:
            self.closed.add(path)
            self._imaging.strip_closed(path)
        if recorder is self._current:
            self._current = None
            if self.strip:
                self._imaging.strip_stopped()
        if recorder is self._latest:
            self.strip = None
        self.on_change()
