"""Names for the array types."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Vector: TypeAlias = NDArray[np.float64]
# A SciPy CSR array. Any, so that the package checks the same with and without SciPy's stubs.
Sparse: TypeAlias = Any
