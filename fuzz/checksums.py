"""Puts checksums right, which a fuzzer would hardly ever do, so that it reaches the fields behind them."""

import re
import struct
from functools import reduce
from operator import xor


def _applanix(data):
    data = bytearray(data)
    for start in [found.start() for found in re.finditer(rb"\$GRP....", data, re.S)]:
        size = 8 + int.from_bytes(data[start + 6 : start + 8], "little")
        if size >= 12 and size % 2 == 0 and (end := start + size) <= len(data):
            data[end - 4 : end] = b"\0\0$#"
            struct.pack_into("<H", data, end - 4, -sum(struct.unpack_from(f"<{size // 2}H", data, start)) % 65536)
    return bytes(data)


def _nmea(data):
    return re.sub(rb"\$([^$*]*)\*..", lambda found: b"$%s*%02X" % (found[1], reduce(xor, found[1], 0)), data)


SEALS = {"applanix": _applanix, "nmea": _nmea}
