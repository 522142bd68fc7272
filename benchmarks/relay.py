"""A poor radio on loopback: a TCP relay with a rate that both directions share, a delay, and outages."""

import asyncio
import time
from contextlib import suppress

PACKET_BYTES = 1400


class Relay:
    """`carried` has the time and size of every packet. While `up` is clear nothing passes, and nobody is told."""

    def __init__(self, port: int, kbit_s: float, delay_s: float = 0.0) -> None:
        self.carried: list[tuple[float, int]] = []
        self.up = asyncio.Event()
        self.up.set()
        self._port, self._bytes_s, self._delay_s = port, kbit_s * 125, delay_s
        self._free_s = 0.0
        self._connections: set[asyncio.Task] = set()

    async def __aenter__(self) -> "Relay":
        self._server = await asyncio.start_server(self._join, "127.0.0.1", 0)
        self.endpoint = f"tcp://127.0.0.1:{self._server.sockets[0].getsockname()[1]}"
        return self

    async def __aexit__(self, *_: object) -> None:
        self._server.close()
        for task in self._connections:
            task.cancel()
        await asyncio.gather(*self._connections)

    async def _join(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._connections.add(asyncio.current_task())
        writers = [writer]
        with suppress(ExceptionGroup, OSError, asyncio.CancelledError):
            await self.up.wait()
            far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self._port)
            writers.append(far_writer)
            async with asyncio.TaskGroup() as group:
                for source, target in ((reader, far_writer), (far_reader, writer)):
                    in_the_air: asyncio.Queue[tuple[float, bytes]] = asyncio.Queue()
                    group.create_task(self._send(source, in_the_air))
                    group.create_task(self._land(in_the_air, target))
        for each in writers:
            each.transport.abort()

    async def _send(self, reader: asyncio.StreamReader, in_the_air: asyncio.Queue) -> None:
        while packet := await reader.read(PACKET_BYTES):
            await self.up.wait()
            sent_s = self._free_s = max(self._free_s, time.monotonic()) + len(packet) / self._bytes_s
            self.carried.append((sent_s, len(packet)))
            in_the_air.put_nowait((sent_s + self._delay_s, packet))
            await asyncio.sleep(sent_s - time.monotonic() - 0.005)  # early, or each late wake-up would cost rate
        await self.up.wait()
        raise ConnectionResetError

    async def _land(self, in_the_air: asyncio.Queue, writer: asyncio.StreamWriter) -> None:
        while True:
            due_s, packet = await in_the_air.get()
            await asyncio.sleep(due_s - time.monotonic())
            writer.write(packet)
