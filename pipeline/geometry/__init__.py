"""Optics, mounting, map and terrain."""
