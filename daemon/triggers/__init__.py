"""Frame cameras in flight."""
