"""`VariableMetric`: Powell's SQP method, whose box is in `iteration.py`.

Equation numbers are those of his "Variable metric methods for constrained optimization" (1983).
"""
