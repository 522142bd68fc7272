"""Frame cameras: when to fire them, and when and where they exposed."""
