"""The checks before take-off."""
