"""Approximate inverses of one matrix."""
