"""The navigation protocols by name."""

from collections.abc import Callable

from swathd.drivers.applanix import ApplanixDecoder
from swathd.drivers.framing import FramedDecoder
from swathd.drivers.nmea.decoder import NmeaDecoder
from swathd.pipeline.config.devices import Nav
from swathd.pipeline.errors import ConfigError

PROTOCOLS: dict[str, Callable[[Nav], FramedDecoder]] = {
    "applanix": ApplanixDecoder,
    "nmea": NmeaDecoder,
}
SAMPLE_BYTES = 8192  # enough for `why_no_frames`


def make_decoder(nav: Nav) -> FramedDecoder:
    if nav.protocol not in PROTOCOLS:
        raise ConfigError(f"there is no protocol {nav.protocol!r}; the protocols are {', '.join(PROTOCOLS)}")
    return PROTOCOLS[nav.protocol](nav)


def why_no_frames(nav: Nav, sample: bytes) -> str:
    """The likely reason why bytes such as `sample` do not decode."""
    for name, make in PROTOCOLS.items():
        decoder = make(nav)
        decoder.feed(sample)
        if name != nav.protocol and decoder.frames:
            return f"the data look like the protocol {name}, not {nav.protocol}"
        if name == nav.protocol and decoder.damaged * 300 > len(sample):  # far more starts than noise would hold
            return f"{name} frames begin, but none is whole with a right checksum; check the cable and the parity"
    if sample.isascii() and b"\0" not in sample:
        return f"the data are text with no {nav.protocol} frame in it; check the unit's output format"
    return f"the data hold no {nav.protocol} frame; the likely cause is a wrong baud rate or another protocol"
