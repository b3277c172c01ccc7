"""Factors on a link's term."""
