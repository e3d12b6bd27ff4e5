"""Groups of columns that share no row, so that one product or difference gives all their entries.

Curtis, Powell and Reid (1974).
"""

from typing import Any

import numpy as np
from scipy import sparse

from .types import Indices


def colour_columns(matrix: Any) -> Indices:
    from pyamg.graph import vertex_coloring

    pattern = sparse.csr_array(matrix != 0, dtype=np.float32)
    graph = sparse.csr_array(pattern.T @ pattern)
    graph.indices, graph.indptr = graph.indices.astype(np.int32), graph.indptr.astype(np.int32)
    return np.asarray(vertex_coloring(graph, method="MIS"), dtype=np.intp)
