"""Solving many layouts on many cores."""
