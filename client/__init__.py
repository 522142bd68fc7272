"""Subscribe to swathd and control it."""
