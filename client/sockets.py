"""The client's end of a bus connection."""

import zmq

from swathd.pipeline.errors import InputError

MAX_MESSAGE_BYTES = 16_000_000
# A daemon that loses power closes no connection; only unanswered heartbeats show that it has gone.
HEARTBEAT_MS = 500


def connect(socket: zmq.Socket[bytes], endpoint: str, silence_s: float) -> None:
    """Connect, and reconnect after `silence_s` without a sign of life. Closes `socket` if `endpoint` is wrong."""
    socket.linger = 0
    socket.ipv6 = "[" in endpoint
    socket.maxmsgsize = MAX_MESSAGE_BYTES
    socket.heartbeat_ivl = HEARTBEAT_MS
    socket.heartbeat_timeout = round(silence_s * 1000)
    try:
        socket.connect(endpoint)
    except zmq.ZMQError:
        socket.close()
        raise InputError(f"{endpoint!r} is not a bus endpoint; write it as tcp://HOST:PORT or ipc://PATH") from None
