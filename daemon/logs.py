"""A log on standard error that cannot hold up capture, even when nobody reads it."""

import logging
import os
import queue
import sys
import threading

QUEUE_LINES = 1000
LAST_WORDS_S = 1.0


class BackgroundLog(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._lines: queue.Queue[str | None] = queue.Queue()
        self._dropped = 0
        self._thread = threading.Thread(target=self._write, name="log", daemon=True)
        self._thread.start()

    def emit(self, record: logging.LogRecord) -> None:
        if self._lines.qsize() >= QUEUE_LINES:
            self._dropped += 1
            return
        note = f"({self._dropped} log lines were dropped)\n" if self._dropped else ""
        self._dropped = 0
        self._lines.put(f"{note}{self.format(record)}\n")

    def close(self) -> None:
        self._lines.put(None)
        self._thread.join(LAST_WORDS_S)
        super().close()

    def _write(self) -> None:
        # Past sys.stderr, whose lock a blocked write would hold while the interpreter exits.
        while (line := self._lines.get()) is not None:
            try:
                os.write(sys.stderr.fileno(), line.encode(errors="replace"))
            except OSError:
                self._dropped += 1
