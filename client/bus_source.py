"""A running daemon as the console's source."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import msgspec
import zmq
import zmq.asyncio

from swathd.client.control import Control
from swathd.client.keys import ClientKey
from swathd.client.sockets import connect
from swathd.client.source import Deliver, Fields, Interest

ALWAYS = frozenset({"status", "nav", "drawing", "strips"})
SILENCE_S = 5.0
# Of each kind: tiles, `start` and `stop`, and the rest. The daemon takes 64 from all its clients together.
REQUESTS_AT_ONCE = 4


class BusSource:
    """Subscribes only to what pages look at, because the daemon draws fine levels only for subscribers."""

    def __init__(self, publish: str, control: str, key: ClientKey | None = None, *, read_only: bool = False) -> None:
        self.read_only = read_only
        self.damaged = 0  # messages that could not be decoded
        self._publish, self._key, self._control = publish, key, Control(control, key)
        self._topics = ALWAYS
        self._socket: zmq.asyncio.Socket | None = None
        self._tiles, self._recording, self._others = (ThreadPoolExecutor(REQUESTS_AT_ONCE) for _ in range(3))
        for endpoint in (publish, control):  # a mistyped one is refused now, not at the first command
            with zmq.Context.instance().socket(zmq.SUB) as probe:
                connect(probe, endpoint, SILENCE_S, key)

    async def run(self, deliver: Deliver) -> None:
        with zmq.asyncio.Context.instance().socket(zmq.SUB) as socket:
            connect(socket, self._publish, SILENCE_S, self._key)
            for prefix in self._topics:
                socket.subscribe(prefix)
            self._socket = socket
            try:
                while True:
                    frames = await socket.recv_multipart()
                    try:
                        topic, packed = frames
                        message = topic.decode(), msgspec.msgpack.decode(packed, type=dict[str, Any])
                    except (ValueError, msgspec.DecodeError):
                        self.damaged += 1
                    else:
                        deliver(*message)
                    await asyncio.sleep(0)  # recv does not yield while messages wait
            finally:
                self._socket = None

    def want(self, interests: list[Interest]) -> None:
        topics = ALWAYS | {f"tile/{interest.view}/{interest.level}/" for interest in interests}
        if any(interest.waterfalls for interest in interests):
            topics |= {"waterfall/"}
        if self._socket:
            for prefix in topics - self._topics:
                self._socket.subscribe(prefix)
            for prefix in self._topics - topics:
                self._socket.unsubscribe(prefix)
            self._socket.get(zmq.EVENTS)  # subscribing may have swallowed the wake-up of a waiting recv
        self._topics = topics

    async def request(self, cmd: str, **fields: Any) -> Fields:
        """If cancelled while it waits its turn, it is never sent. Once sent, it keeps its place until answered."""
        pool = {"tile": self._tiles, "start": self._recording, "stop": self._recording}.get(cmd, self._others)
        return await asyncio.wrap_future(pool.submit(partial(self._control.request, cmd, **fields)))
