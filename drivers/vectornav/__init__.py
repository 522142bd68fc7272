"""VectorNav binary output."""
