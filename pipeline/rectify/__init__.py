"""From lines and poses to map tiles."""
