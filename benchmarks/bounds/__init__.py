"""The cost of bounds on the gallery's models."""
