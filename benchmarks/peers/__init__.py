"""`python -m benchmarks peers`: InexactNewton against other solvers on the reference models."""
