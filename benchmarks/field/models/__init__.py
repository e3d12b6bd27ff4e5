"""One PDE a file. Each has `build(size, **options) -> Model`, with `size` cells to a unit length.

Most are assembled by scikit-fem, so they are imported only when a case is built.
"""
