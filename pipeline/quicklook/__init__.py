"""The live map of a flight: its levels, its cache on disk, and tiles drawn from the recording."""
