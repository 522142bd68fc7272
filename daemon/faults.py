"""Keep a bug in one part from ending the recording."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager

RESTART_AFTER_S = 1.0
REMEMBER_S = 30.0

log = logging.getLogger(__name__)


class Faults:
    def __init__(self) -> None:
        self._latest: dict[str, tuple[float, str]] = {}

    @contextmanager
    def contained(self, part: str) -> Iterator[None]:
        """Turn an exception into an alarm, with one traceback in the log however often it repeats."""
        try:
            yield
        except Exception as error:
            if part not in self.recent():
                log.exception("a fault in %s", part)
            self._latest[part] = time.monotonic(), repr(error)

    async def keep_running(self, part: str, run: Callable[[], Awaitable[None]]) -> None:
        while True:
            with self.contained(part):
                await run()
            await asyncio.sleep(RESTART_AFTER_S)

    def recent(self, within_s: float = REMEMBER_S) -> dict[str, str]:
        since_s = time.monotonic() - within_s
        return {part: text for part, (at_s, text) in self._latest.items() if at_s > since_s}
