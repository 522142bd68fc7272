"""The base of every driver: keeps a source open, and keeps its health up to date."""

import asyncio
import time
from abc import ABC, abstractmethod
from contextlib import suppress

from msgspec import Struct

from swathd.drivers.sources import NetworkSource, parse_source
from swathd.drivers.transports import OPEN_ERRORS, Connection, why_not_open

RETRY_S = 0.2  # the shortest time between two attempts to open
SILENCE_S = 3.0
CHECK_S = 0.1
FIRST_READ_BYTES = 65_536


class Health(Struct):
    connected: bool = False
    frames: int = 0
    damaged: int = 0
    last_frame_ns: int | None = None  # the host's monotonic clock
    problem: str | None = None  # in plain words, with the likely cause


class Driver(ABC):
    """A TCP peer that falls silent may be idle, or may have forgotten the connection.

    Closing would cost an idle camera its first lines, so a second connection is opened beside the first, and the
    one that speaks is kept.
    """

    def __init__(self, source: str) -> None:
        self.health = Health()
        self._name = source
        self._source = parse_source(source)
        self._connections: list[Connection] = []
        self._speaker: Connection | None = None
        self._first_read = memoryview(bytearray(FIRST_READ_BYTES))
        self._heard_s = 0.0
        self._failure = "not connected yet"
        self._changed = asyncio.Event()

    async def run(self) -> None:
        """Receive until cancelled."""
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._keep_open())
                while True:
                    self._check()
                    await asyncio.sleep(CHECK_S)
        finally:
            self.health.connected = False
            for connection in self._connections:
                connection.close()
            for connection in list(self._connections):
                await connection.closed.wait()

    @abstractmethod
    def _space(self) -> memoryview:
        """Where the next bytes go. Never empty."""

    @abstractmethod
    def _filled(self, count: int) -> None:
        """`count` bytes have been written to the start of `_space()`."""

    @abstractmethod
    def _paused(self, for_good: bool) -> None:
        """Bytes have stopped coming. If `for_good`, the next ones will not continue the last."""

    @abstractmethod
    def _data_problem(self) -> str | None:
        """What is wrong with the bytes that arrive."""

    def _silent_s(self) -> float:
        return time.monotonic() - self._heard_s

    def _check(self) -> None:
        self.health.connected = bool(self._connections)
        if self._silent_s() > CHECK_S:
            self._paused(for_good=False)
        if not self._connections:
            problem: str | None = self._failure
        elif self._silent_s() > SILENCE_S:
            problem = "nothing arrives; check the cable, and that the device's output is on and sent here"
        else:
            problem = self._data_problem()
        self.health.problem = problem and f"{self._name}: {problem}"

    async def _keep_open(self) -> None:
        is_tcp = isinstance(self._source, NetworkSource) and self._source.scheme == "tcp"
        while True:
            if not self._connections or (is_tcp and len(self._connections) == 1 and self._silent_s() > SILENCE_S):
                await self._open()
                await asyncio.sleep(RETRY_S)
            else:
                self._changed.clear()
                with suppress(TimeoutError):
                    async with asyncio.timeout(RETRY_S):
                        await self._changed.wait()

    async def _open(self) -> None:
        connection = Connection(self._space_for, self._filled_by, self._drop_closed)
        try:
            await connection.open(self._source)
        except OPEN_ERRORS as error:
            connection.close()
            self._failure = why_not_open(error)
            return
        if not self._connections:
            self._heard_s = time.monotonic()
        elif self._speaker not in (None, connection) and self._silent_s() < SILENCE_S:
            connection.close()  # the first one has spoken meanwhile
            return
        self._connections.append(connection)
        self._drop_closed()

    def _drop_closed(self) -> None:
        if self._speaker and self._speaker.closed.is_set():
            self._speaker = None
            self._paused(for_good=True)
        if any(connection.closed.is_set() for connection in self._connections):
            self._connections = [connection for connection in self._connections if not connection.closed.is_set()]
            self._failure = "the connection was lost; check the cable and the device's power"
            self._changed.set()
        self._check()

    def _space_for(self, connection: Connection) -> memoryview:
        return self._space() if connection is self._speaker else self._first_read

    def _filled_by(self, connection: Connection, count: int) -> None:
        self._heard_s = time.monotonic()
        for other in self._connections:
            if other is not connection:
                other.close()
        if connection is self._speaker:
            self._filled(count)
            return
        self._paused(for_good=True)
        self._speaker = connection
        connection.data_received(bytes(self._first_read[:count]))
