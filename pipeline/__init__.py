"""The work itself, the same in flight and after landing."""
