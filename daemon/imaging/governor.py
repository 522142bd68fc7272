"""Gives up the finest level of the map when imaging cannot keep up, and takes it back when it can."""

LATE_S = 0.4  # beyond the planned delay
LATE_FOR_S = 1.0
WINDOW_S = 2.0
COST_OF_A_FINER_LEVEL = 1.4  # as measured with every level watched; where it is more, the try fails and patience grows
PATIENCE_S = (4.0, 60.0)  # before trying a finer level: doubled by each failure


class Governor:
    def __init__(self) -> None:
        self.floor = 0  # no finer level is drawn
        self.busy = 0.0  # the share of time spent working, lately
        self._worked_s = self._window_s = 0.0
        self._late_since_s: float | None = None
        self._raised_s = self._lowered_s = -float("inf")
        self._patience_s = PATIENCE_S[0]

    def drew(self, now_s: float, level: int, coarsest: int, late_s: float, skipped: bool) -> None:
        """A view was drawn at `level`, this much later than planned, and `skipped` lines that found no room."""
        if late_s < LATE_S:
            self._late_since_s = None
        elif self._late_since_s is None:
            self._late_since_s = now_s
        overloaded = skipped or (self._late_since_s is not None and now_s - self._late_since_s > LATE_FOR_S)
        if overloaded and level < coarsest and now_s - self._raised_s > LATE_FOR_S:
            relapse = now_s - self._lowered_s < 2 * PATIENCE_S[0]
            self._patience_s = min(2 * self._patience_s, PATIENCE_S[1]) if relapse else PATIENCE_S[0]
            self.floor, self._raised_s, self._late_since_s = level + 1, now_s, None

    def worked(self, now_s: float, seconds: float) -> None:
        self._worked_s += seconds
        if now_s - self._window_s < WINDOW_S:
            return
        self.busy, self._worked_s, self._window_s = self._worked_s / (now_s - self._window_s), 0.0, now_s
        waited = now_s - max(self._raised_s + self._patience_s, self._lowered_s + WINDOW_S) > 0
        if self.floor and waited and self.busy * COST_OF_A_FINER_LEVEL < 1:
            self.floor, self._lowered_s = self.floor - 1, now_s
