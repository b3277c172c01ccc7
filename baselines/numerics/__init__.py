"""Optimisers that know nothing of antennas, and run from many starts at once."""
