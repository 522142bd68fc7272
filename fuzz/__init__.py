"""Coverage-guided fuzzing: `python -m fuzz TARGET`."""
