"""The publishing socket. It never waits, and it knows which topics are watched."""

import asyncio
from collections.abc import Callable

import zmq
import zmq.asyncio

from swathd.daemon.sockets import bind

# Per subscriber, which loses whatever comes while its queue is full. ZeroMQ frees the room half a queue at a
# time, so the burst that a prompt subscriber is sure to get is half of this.
QUEUE_MESSAGES = 1500
MAX_PREFIX_BYTES = 1024
MAX_PREFIXES = 1024
_SUBSCRIBE, _UNSUBSCRIBE = b"\x01", b"\x00"


class Publisher:
    def __init__(self, context: zmq.asyncio.Context, endpoint: str) -> None:
        self._socket = context.socket(zmq.XPUB)
        self._socket.sndhwm = QUEUE_MESSAGES
        self._socket.maxmsgsize = MAX_PREFIX_BYTES
        self._socket.xpub_verbose = True  # tell of every subscriber to a prefix, not only the first
        self._prefixes: set[bytes] = set()
        bind(self._socket, endpoint, "bus.publish")

    def publish(self, topic: bytes, packed: bytes) -> None:
        self._socket.send_multipart((topic, packed), zmq.DONTWAIT)

    async def run(self, on_watching: Callable[[set[bytes]], None], on_status_subscriber: Callable[[], None]) -> None:
        while True:
            message = await self._socket.recv()
            action, prefix = message[:1], message[1:]
            before = len(self._prefixes)
            if action == _SUBSCRIBE and before < MAX_PREFIXES:
                self._prefixes.add(prefix)
            elif action == _UNSUBSCRIBE:
                self._prefixes.discard(prefix)
            if len(self._prefixes) != before:
                on_watching(set(self._prefixes))
            if action == _SUBSCRIBE and b"status".startswith(prefix):
                on_status_subscriber()
            await asyncio.sleep(0)  # recv does not yield while messages wait, and capture shares this loop
