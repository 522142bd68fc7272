"""Receive what the daemon publishes."""

import time
from collections.abc import Iterable, Iterator
from typing import Self

import msgspec
import zmq

from swathd.client.messages import Message, decode
from swathd.client.sockets import connect
from swathd.pipeline.config.service import Bus

# Long, because a subscriber whose own queue is full does not read the answers to its heartbeats.
SILENCE_S = 30.0


class Subscriber:
    """Typed messages of the topics that begin with one of `topics`. It outlives restarts of the daemon.

    Use it from one thread. `damaged` counts the messages that could not be decoded and were skipped.
    """

    def __init__(self, endpoint: str = Bus().publish, topics: Iterable[str] = ("",)) -> None:
        self.damaged = 0
        self._socket: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.SUB)
        connect(self._socket, endpoint, SILENCE_S)
        for topic in [topics] if isinstance(topics, str) else topics:
            self.subscribe(topic)

    def subscribe(self, prefix: str) -> None:
        self._socket.subscribe(prefix)

    def unsubscribe(self, prefix: str) -> None:
        self._socket.unsubscribe(prefix)

    def receive(self, timeout_s: float | None = None) -> Message | None:
        """The next message, or None if none comes in time."""
        deadline = None if timeout_s is None else time.monotonic() + timeout_s
        while self._socket.poll(None if deadline is None else max(0, round((deadline - time.monotonic()) * 1000))):
            try:
                topic, packed = self._socket.recv_multipart()
                return decode(topic.decode(), packed)
            except (ValueError, msgspec.DecodeError):
                self.damaged += 1
        return None

    def __iter__(self) -> Iterator[Message]:
        while (message := self.receive()) is not None:
            yield message

    def close(self) -> None:
        self._socket.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
