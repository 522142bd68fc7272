"""Follow one level of the live map into a tile store."""

import time
from collections.abc import Collection

from swathd.client.messages import Tile
from swathd.client.status import Status
from swathd.client.subscriber import Subscriber
from swathd.client.tile_store import TileStore
from swathd.pipeline.errors import InputError

STALE_S = 2.0


class Watcher:
    """Takes the tiles of `views`, or of every view that the daemon's status names."""

    def __init__(self, subscriber: Subscriber, store: TileStore, level: int = 0, views: Collection[str] = ()) -> None:
        self.status: Status | None = None  # the latest, however old
        self._subscriber, self._store, self._level, self._views = subscriber, store, level, views
        self._followed: set[str] = set()
        self._heard_s = 0.0
        subscriber.subscribe("status")

    def follow(self, seconds: float) -> int:
        """Take in messages for this long, and return how many were tiles."""
        tiles, deadline = 0, time.monotonic() + seconds
        while (left_s := deadline - time.monotonic()) > 0:
            message = self._subscriber.receive(left_s)
            if isinstance(message, Tile):
                self._store.put(message)
                tiles += 1
            elif isinstance(message, Status):
                self._on_status(message)
        return tiles

    def summary(self) -> str:
        """One line for a person."""
        if self.status is None:
            return "waiting for the daemon"
        if (silent_s := time.monotonic() - self._heard_s) > STALE_S:
            return f"the daemon has been silent for {silent_s:.0f} s"
        sync, views = self.status.sync, self.status.views.values()
        clock = f"sync {sync.sigma_s * 1e6:.1f} µs" if sync.locked and sync.sigma_s is not None else "no sync"
        recorded, lost = sum(view.recorded for view in views), sum(view.lost for view in views)
        return f"{self.status.state}, {clock}, {recorded:,} lines recorded, {lost:,} lost, {len(self._store):,} tiles"

    def _on_status(self, status: Status) -> None:
        self.status, self._heard_s = status, time.monotonic()
        for view in set(self._views or status.views) - self._followed:
            if view not in status.views:
                raise InputError(f"the daemon has no view {view!r}; its views are {', '.join(status.views)}")
            self._subscriber.subscribe(f"tile/{view}/{self._level}/")
            self._followed.add(view)
