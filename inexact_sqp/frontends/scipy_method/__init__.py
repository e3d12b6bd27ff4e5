"""A driver as the `method` of `scipy.optimize.minimize`, for programs of SLSQP and trust-constr."""

from .minimize import minimize
