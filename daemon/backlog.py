"""What waits to be written: the queue in front of the disk, and the seconds kept from before a strip."""

import threading
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

from swathd.pipeline.arrays import Array
from swathd.pipeline.lines import LineBlock

ITEM_OVERHEAD_BYTES = 500  # Python's own objects, so that a stream of tiny items is bounded too
# Beyond the lines' limit. Navigation is small and every line needs it, so it is the last thing dropped.
SMALL_ITEMS_BYTES = 16_000_000
LEAD_IN_NS = 10_000_000_000
LEAD_IN_BYTES = 12_000_000


class NavBytes(NamedTuple):
    name: str
    data: bytes
    arrival_ns: int


class Lead(NamedTuple):
    """Stamps without their samples."""

    view: int
    stamps: Array
    arrival_ns: int


class Event(NamedTuple):
    kind: str
    fields: dict[str, object]
    arrival_ns: int


Item: TypeAlias = LineBlock | NavBytes | Lead | Event


def without_samples(item: Item) -> Item:
    # A copy, since the stamps may share their memory with the samples.
    return Lead(item.view, item.stamps.copy(), item.arrival_ns) if isinstance(item, LineBlock) else item


def size_bytes(item: Item) -> int:
    match item:
        case LineBlock():
            return ITEM_OVERHEAD_BYTES + item.samples.nbytes + item.stamps.nbytes
        case Lead():
            return ITEM_OVERHEAD_BYTES + item.stamps.nbytes
        case NavBytes():
            return ITEM_OVERHEAD_BYTES + len(item.data)
        case Event():
            return ITEM_OVERHEAD_BYTES


class LeadIn:
    """Recent navigation bytes and stamps, from which a strip's first lines get their times and poses."""

    def __init__(self) -> None:
        self._items: deque[Item] = deque()
        self._bytes = 0

    def add(self, item: Item) -> None:
        self._items.append(without_samples(item))
        self._bytes += size_bytes(self._items[-1])
        while self._items and (self._bytes > LEAD_IN_BYTES or self._items[0].arrival_ns < item.arrival_ns - LEAD_IN_NS):
            self._bytes -= size_bytes(self._items.popleft())

    def __iter__(self) -> Iterator[Item]:
        return iter(self._items)


class Backlog:
    """A queue between two threads, bounded in bytes. Offering never waits."""

    def __init__(self, limit_bytes: int) -> None:
        self.limit_bytes = limit_bytes
        self.bytes = 0
        self._items: deque[Item] = deque()
        self._closed = False
        self._changed = threading.Condition()

    def offer(self, item: Item) -> bool:
        """False if there is no room. An empty queue takes a block of any size."""
        size = size_bytes(item)
        limit = self.limit_bytes + (0 if isinstance(item, LineBlock) else SMALL_ITEMS_BYTES)
        with self._changed:
            if self._closed or (self._items and self.bytes + size > limit):
                return False
            self._append(item)
        return True

    def close(self, *last: Item) -> None:
        """Take `last` whatever the room, and nothing after it."""
        with self._changed:
            if not self._closed:
                for item in last:
                    self._append(item)
            self._closed = True
            self._changed.notify()

    def take(self) -> Item | None:
        """Wait for the next item; None once the queue is closed and empty."""
        with self._changed:
            self._changed.wait_for(lambda: self._items or self._closed)
            if not self._items:
                return None
            self.bytes -= size_bytes(self._items[0])
            return self._items.popleft()

    def _append(self, item: Item) -> None:
        self._items.append(item)
        self.bytes += size_bytes(item)
        self._changed.notify()
