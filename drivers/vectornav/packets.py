"""The layout of a packet, which has no length field: its masks say which fields it holds."""

import struct
from functools import lru_cache
from typing import Any, NamedTuple

from swathd.drivers.framing import DamagedFrame

# For each group, its fields in the order of their bits: a `struct` format, after a name if the decoder uses it.
_GNSS = "8x {0}tow:Q {0}week:H x {0}fix:B {0}position:3d 24x {0}velocity:3f 12x {0}sigmas:3f 4x 4x 2x 28x"
_GROUPS = (
    "boot:Q gps:Q sync_age:Q ypr:3f quaternion:4f rates:3f position:3d velocity:3f force:3f raw:6f 20x 28x status:H "
    "sync_count:I pps_age:Q",
    "boot:Q gps:Q tow:Q week:H sync_age:Q pps_age:Q 8x sync_count:I 4x time_status:B",
    "2x 12x raw_force:3f raw_rates:3f 4x 4x 16x 12x 12x force:3f rates:3f 2x 40x",
    _GNSS.format("gnss_"),
    "2x ypr:3f quaternion:4f 36x 12x 12x 12x 12x ypr_sigmas:3f 12x 28x 24x",
    "status:H position:3d 24x 12x velocity:3f 12x 12x 12x 12x position_sigma:f 4x 68x 64x",
    _GNSS.format("second_gnss_"),
)


class Layout(NamedTuple):
    size: int  # of the whole packet
    fields: dict[str, tuple[struct.Struct, int]]  # each with its offset

    def read(self, packet: bytes) -> dict[str, Any]:
        found = {name: form.unpack_from(packet, at) for name, (form, at) in self.fields.items()}
        return {name: values if len(values) > 1 else values[0] for name, values in found.items()}


def header_bytes(group_mask: int) -> int:
    return 2 + 2 * group_mask.bit_count()


@lru_cache(maxsize=64)
def layout(header: bytes) -> Layout:
    groups = [group.split() for bit, group in enumerate(_GROUPS) if header[1] >> bit & 1]
    fields, at = {}, len(header)
    for group, (mask,) in zip(groups, struct.iter_unpack("<H", header[2:]), strict=True):
        if not 0 < mask < 1 << len(group):
            raise DamagedFrame
        for bit, entry in enumerate(group):
            if mask >> bit & 1:
                name, _, codes = entry.rpartition(":")
                form = struct.Struct("<" + codes)
                if name:
                    fields[name] = form, at
                at += form.size
    return Layout(at + 2, fields)
