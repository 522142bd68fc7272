"""From camera ticks to GPS time."""
