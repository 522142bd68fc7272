"""From navigation records to a pose at any time."""
