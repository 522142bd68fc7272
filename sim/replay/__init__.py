"""Playing a recording back through a daemon."""
