"""Flying a plan: strips that start and stop by themselves, guidance, and progress."""
