"""A sample of each wire format, for the property tests and the fuzzers. A new protocol adds one line to SAMPLES."""

from functools import partial

from swathd.drivers.protocols import PROTOCOLS
from tests.drivers import binary, wire

LINE_STREAM = "lines"
VIEWS = [wire.view(), wire.view("mono", 7, 1)]

# All that a device sends in its second `n`, from 0 to 59. It must not need an earlier second to be understood.
SAMPLES = {
    "applanix": lambda n: wire.status(500 + n, 2300) + wire.navigation(500 + n) + wire.group(5, 500.5 + n, bytes(4)),
    "nmea": lambda n: wire.rmc(f"1200{n:02}") + wire.gga(f"1200{n:02}") + wire.sentence(f"GPHDT,{n}.5,T"),
    "gsof": lambda n: binary.gsof(binary.gsof_ins(500 + n), page_bytes=60, transmission=n),
    "novatel": binary.novatel_second,
    "ubx": binary.ubx_second,
    "vectornav": lambda n: binary.vectornav_ins(500 + n, more={9: bytes(24), 14: bytes(8)}),
    LINE_STREAM: lambda n: wire.block(n, 2, bits=12)[0] + wire.block(n, 3, 1, True, 8, 7, 1)[0],
}


def _records(protocol, *chunks):
    records, decoder = wire.decode(protocol, *chunks)
    return [repr(record) for record in records], decoder.damaged  # as text, so that NaN equals NaN


def _blocks(*chunks):
    blocks, reader = wire.read(VIEWS, *chunks)
    return [(b.view, b.bil, b.bits, b.stamps.tobytes(), b.samples.tobytes()) for b in blocks], reader.damaged


# Each takes pieces of a stream, and gives the records and the count of damaged frames.
DECODERS = {name: partial(_records, name) for name in PROTOCOLS} | {LINE_STREAM: _blocks}


def stream(name, seconds):
    return b"".join(map(SAMPLES[name], seconds))
