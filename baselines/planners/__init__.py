"""Solvers that place the antennas from the layout alone."""
