"""The clock of arrival times: the host's monotonic one, or in a replay the flight's, which moves with the data.

Whatever is compared with an arrival time must come from here. Timeouts belong on the host's clock.
"""

import time

_replayed_ns: int | None = None


def now_ns() -> int:
    return time.monotonic_ns() if _replayed_ns is None else _replayed_ns


def now_s() -> float:
    return now_ns() / 1e9


def stand_at(arrival_ns: int) -> None:
    """Leave the host's clock for good, in the whole process."""
    global _replayed_ns
    _replayed_ns = arrival_ns
