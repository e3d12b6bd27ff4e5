"""Gilbert's reduced methods, whose boxes are in `secant.py` (1988) and `piecewise.py` (1997).

They need solves with the Jacobian, and no second derivatives.
"""
