"""Planning a survey, flying it and judging it."""
