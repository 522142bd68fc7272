"""The transport of a replay: TCP, in frames that say when their bytes arrived in flight."""

import asyncio
import struct
from collections.abc import Callable
from typing import Any

from swathd.drivers import clock
from swathd.drivers.transports import Connection

SCHEME = "replay"
HEAD = struct.Struct("<qIh")  # arrival_ns, the payload's length, and BYTES or the index of a view
BYTES = -1  # the payload is the device's own; otherwise it holds stamps of lines whose samples were not kept
MAX_FRAME_BYTES = 1 << 20
TAKEN = b"\x06"  # answers each frame, so that the player can keep the order between devices


class ReplayConnection(Connection):
    """Sets the clock, then hands on a frame's payload as if it had just been read. An empty one only sets the clock."""

    def __init__(self, on_stamps: Callable[[int, bytes], None], *hooks: Any) -> None:
        super().__init__(*hooks)
        self._on_stamps = on_stamps
        self._frame = memoryview(bytearray(HEAD.size + MAX_FRAME_BYTES))
        self._received, self._wanted = 0, HEAD.size

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._frame[self._received : self._wanted]

    def buffer_updated(self, nbytes: int) -> None:
        self._received += nbytes
        if self._received < self._wanted:
            return
        arrival_ns, length, view = HEAD.unpack_from(self._frame)
        if length > MAX_FRAME_BYTES:
            self.close()
        elif self._received < HEAD.size + length:
            self._wanted = HEAD.size + length
        else:
            payload = bytes(self._frame[HEAD.size : self._received])
            self._received, self._wanted = 0, HEAD.size
            clock.stand_at(arrival_ns)
            if view == BYTES:
                self.data_received(payload)
            else:
                self._on_stamps(view, payload)
            assert isinstance(self._transport, asyncio.WriteTransport)
            self._transport.write(TAKEN)
