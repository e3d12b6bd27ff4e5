"""The numba kernels, their NumPy twins, their threads, and the switch between the two."""
