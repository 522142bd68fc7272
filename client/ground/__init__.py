"""The ground station: a copy of the flight, kept in step over a thin radio link."""
