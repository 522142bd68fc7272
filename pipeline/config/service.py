"""The tables that say where the daemon records and listens."""

from swathd.pipeline.config.section import File, Section


class Recording(Section, frozen=True):
    directory: File = "flights"


class Bus(Section, frozen=True):
    publish: str = "tcp://127.0.0.1:5580"
    control: str = "tcp://127.0.0.1:5581"


class Console(Section, frozen=True):
    listen: str = "127.0.0.1:8580"
