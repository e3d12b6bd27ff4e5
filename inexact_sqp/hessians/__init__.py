"""Stand-ins for a Hessian: differences of gradients, and secant updates.

"Tapia" in this package is "On secant updates for use in general constrained optimization" (1988).
"""
