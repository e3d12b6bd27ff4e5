"""Measurements of inexact-sqp. Run `python -m benchmarks --help` from a checkout."""
