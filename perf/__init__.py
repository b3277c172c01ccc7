"""Benchmarks. Each measures two things side by side in one run, and reports their ratio."""
