"""A sparse LU to precondition with, and what it would cost before it is computed."""

from .analysis import Analysis
from .cost import ROUGHNESS, Cost, rough_cost
from .factors import Factors, factor_kernels
from .graph import is_crowded
from .symmetric import SymmetricAnalysis
