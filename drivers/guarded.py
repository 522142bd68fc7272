"""A plug-in's decoder behind a guard: whatever it does, the bytes are recorded and the strip opens."""

from collections.abc import Callable
from math import isnan
from typing import Protocol

from swathd.pipeline.navigation.records import Decoder, Record, Solution


class NavDecoder(Decoder, Protocol):
    def lack(self) -> str:
        """The likely reason why whole frames give no dated solution."""


class GuardedDecoder:
    """A decoder that fails is replaced, as it may still hold the bytes that made it fail."""

    def __init__(self, name: str, make: Callable[[], NavDecoder]) -> None:
        self.frames = self.damaged = 0
        self.fault: str | None = None  # the latest
        self.attitude_only = True  # so far
        self._name, self._make = name, make
        self._inner = make()

    def feed(self, data: bytes) -> list[Record]:
        return self._guarded(lambda: self._inner.feed(data))

    def finish(self) -> list[Record]:
        return self._guarded(self._inner.finish)

    def lack(self) -> str:
        return self._inner.lack()

    def _guarded(self, decode: Callable[[], list[Record]]) -> list[Record]:
        frames, damaged = self._inner.frames, self._inner.damaged
        try:
            records = list(decode())
            for record in records:
                _check(record)
        except Exception as error:
            self.fault = f"the plug-in {self._name!r} failed to decode: {type(error).__name__}: {error}"
            self.damaged += 1
            self._inner = self._make()
            return []
        self.frames += self._inner.frames - frames
        self.damaged += self._inner.damaged - damaged
        self.attitude_only &= all(isnan(record.lat_deg) for record in records if isinstance(record, Solution))
        return records


def _check(record: object) -> None:
    if not isinstance(record, Record):
        raise TypeError(f"{type(record).__name__} is no record")
    gps_ns = getattr(record, "gps_ns", None)
    if gps_ns is not None and not (isinstance(gps_ns, int) and 0 <= gps_ns < 2**63):
        raise TypeError(f"gps_ns must be an int from 0 to 2**63, not {gps_ns!r}")
