"""From raw samples to pictures."""
