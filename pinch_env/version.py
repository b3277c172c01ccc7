"""The release's number. The package's metadata and all stored results take it from here."""

__version__ = "0.6.0"
