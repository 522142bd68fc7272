"""The tables that say where the daemon records and listens."""

import re
from typing import Annotated

from msgspec import Meta

from swathd.pipeline.config.section import File, Section

_ENDPOINT = re.compile(r"tcp://[^/\s]+:(?P<port>[0-9]{1,5})|ipc://.+")


class Recording(Section, frozen=True):
    directory: File = "flights"
    # Lines wait here while the disk lags. The default holds 4 s of a 115 MB/s camera.
    buffer_mb: Annotated[float, Meta(ge=1, le=100_000)] = 460.0
    # With less than this free, beside what is in the buffer, recording stops while a strip can still be closed.
    reserve_mb: Annotated[float, Meta(ge=0)] = 200.0


class Bus(Section, frozen=True):
    publish: str = "tcp://127.0.0.1:5580"
    control: str = "tcp://127.0.0.1:5581"

    def __post_init__(self) -> None:
        for key, endpoint in (("publish", self.publish), ("control", self.control)):
            parts = _ENDPOINT.fullmatch(endpoint)
            if not parts or not 0 < int(parts["port"] or 1) < 65_536:
                raise ValueError(f"`{key}` is {endpoint!r}; write tcp://ADDRESS:PORT (1 to 65535) or ipc://PATH")
        if self.publish == self.control:
            raise ValueError("`publish` and `control` need a port each")


class Console(Section, frozen=True):
    listen: str = "127.0.0.1:8580"
