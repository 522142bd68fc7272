"""Opens one TCP connection, UDP socket or serial port, and says in plain words why it could not."""

import asyncio
import errno
import os
import socket
import termios
from collections.abc import Callable

from serial_asyncio_fast import create_serial_connection

from swathd.drivers.sources import NetworkSource, SerialSource

CONNECT_TIMEOUT_S = 1.5  # covers one repeated SYN
UDP_BUFFER_BYTES = 16 << 20  # the kernel cuts this down to net.core.rmem_max
OPEN_ERRORS = (OSError, ValueError, termios.error)  # pyserial raises the last two for settings that a port refuses

# A peer that has lost power or its cable sends nothing to say so: these find out in 4 s.
_KEEPALIVE = {"TCP_KEEPIDLE": 1, "TCP_KEEPINTVL": 1, "TCP_KEEPCNT": 3}
_ADVICE = {
    errno.ECONNREFUSED: "nothing listens there; is the device on, and is the port right?",
    errno.EADDRINUSE: "another program already listens on this port",
    errno.EADDRNOTAVAIL: "a udp source names an address of this computer, or 0.0.0.0, and not the device's",
    errno.EHOSTUNREACH: "the device cannot be reached; check its power, cable and address",
    errno.ENETUNREACH: "the network is down; check the cable and this computer's address",
    errno.ENOENT: "there is no such port; is the adapter plugged in?",
    errno.EACCES: "permission is denied; serial ports usually need the group dialout",
    errno.EAGAIN: "another program has this port open",
}


class Connection(asyncio.BufferedProtocol, asyncio.DatagramProtocol, asyncio.Protocol):
    """Gives all three transports one face. TCP reads straight into `space`; the others bring their own bytes."""

    def __init__(
        self,
        made: Callable[["Connection"], None],
        space: Callable[["Connection"], memoryview],
        filled: Callable[["Connection", int], None],
        lost: Callable[[], None],
    ) -> None:
        self._made, self._space, self._filled, self._lost = made, space, filled, lost
        self._transport: asyncio.BaseTransport | None = None
        self.closed = asyncio.Event()

    async def open(self, source: NetworkSource | SerialSource) -> None:
        loop = asyncio.get_running_loop()
        if isinstance(source, SerialSource):
            await create_serial_connection(
                loop,
                lambda: self,
                source.path,
                baudrate=source.baud,
                bytesize=source.data_bits,
                parity=source.parity,
                stopbits=source.stop_bits,
                exclusive=True,
            )
        elif source.scheme == "udp":
            listener, _ = await loop.create_datagram_endpoint(lambda: self, (source.host, source.port))
            listener.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, UDP_BUFFER_BYTES)
        else:
            async with asyncio.timeout(CONNECT_TIMEOUT_S):
                transport, _ = await loop.create_connection(lambda: self, source.host, source.port)
            self._watch_peer(transport.get_extra_info("socket"))

    def close(self) -> None:
        if self._transport:
            self._transport.close()
        else:
            self.closed.set()

    def pause(self) -> None:
        """Leave further bytes with the sender, until `resume`."""
        if isinstance(self._transport, asyncio.ReadTransport):
            self._transport.pause_reading()

    def resume(self) -> None:
        if isinstance(self._transport, asyncio.ReadTransport):
            self._transport.resume_reading()

    def _watch_peer(self, stream: socket.socket) -> None:
        # Retrying a free local port ends, sooner or later, in a connection to oneself that takes the device's port.
        if stream.getsockname() == stream.getpeername():
            raise ConnectionRefusedError(errno.ECONNREFUSED, "connected to itself")
        stream.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for name, value in _KEEPALIVE.items():
            if hasattr(socket, name):
                stream.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = transport
        self._made(self)

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._space(self)

    def buffer_updated(self, nbytes: int) -> None:
        self._filled(self, nbytes)

    def data_received(self, data: bytes) -> None:
        rest = memoryview(data)
        while rest:
            space = self._space(self)
            count = min(len(space), len(rest))
            space[:count], rest = rest[:count], rest[count:]
            self._filled(self, count)

    def datagram_received(self, data: bytes, addr: object) -> None:
        self.data_received(data)

    def connection_lost(self, exc: Exception | None) -> None:
        self.closed.set()
        self._lost()


def why_not_open(error: Exception) -> str:
    if isinstance(error, TimeoutError):
        return "the device does not answer; check its power, cable and address"
    if isinstance(error, socket.gaierror):
        return "the host's name is unknown"
    if isinstance(error, OSError) and error.errno:
        return _ADVICE.get(error.errno) or os.strerror(error.errno)
    return str(error)
