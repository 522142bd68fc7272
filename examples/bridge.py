"""Serve a frame grabber's lines to swathd: python examples/bridge.py 5590

Replace `grab` with calls to the grabber's library, and set camera.source = "tcp://127.0.0.1:5590" and
camera.tick_hz = 1_000_000. Only the standard library is needed, so this can run wherever the grabber's does.
"""

import itertools
import socket
import struct
import sys
import time
from contextlib import suppress

VIEW, PIXELS, BANDS, BITS = 0, 640, 3, 8
LINES_PER_BLOCK, LINE_HZ, TICK_HZ = 10, 200, 1_000_000
BIP = 1  # line, pixel, band


def grab():
    """Yield each block's samples, and for each of its lines (counter, sent a sync pulse, ticks at mid-exposure).

    This stand-in makes a moving ramp. With a real camera, take counters and ticks from the hardware and never
    count here: a jump in the counter is how swathd learns of lost lines.
    """
    for first in itertools.count(0, LINES_PER_BLOCK):
        time.sleep(LINES_PER_BLOCK / LINE_HZ)
        lines = range(first, first + LINES_PER_BLOCK)
        samples = bytes((line + pixel) % 256 for line in lines for pixel in range(PIXELS) for _ in range(BANDS))
        yield samples, [(line, line % 97 == 0, line * TICK_HZ // LINE_HZ) for line in lines]


def pack(samples, stamps):
    header = struct.pack("<4sBBBxHHI", b"SWL1", VIEW, BIP, BITS, BANDS, len(stamps), PIXELS)
    packed = (struct.pack("<IIQ", counter % 2**32, pulse, ticks) for counter, pulse, ticks in stamps)
    return b"".join([header, *packed, samples])


def serve(port):
    blocks = grab()
    with socket.create_server(("127.0.0.1", port)) as server:
        while True:
            client, _ = server.accept()
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            with client, suppress(ConnectionError):  # swathd connects again by itself
                for samples, stamps in blocks:
                    client.sendall(pack(samples, stamps))


if __name__ == "__main__":
    serve(int(sys.argv[1]))
