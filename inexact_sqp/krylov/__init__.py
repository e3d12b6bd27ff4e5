"""Krylov solvers that the caller drives an iteration at a time, under its own stopping rule."""

from .base import Ending, KrylovSolver, LinearSystem
from .gmres import Gmres
from .minres import Minres
