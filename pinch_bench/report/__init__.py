"""Turning results into tables, figures, exports and a page."""
