"""Methods that do without second derivatives.

"Powell" in this package is "Variable metric methods for constrained optimization" (1983), and
"Tapia" is "On secant updates for use in general constrained optimization" (1988).
"""
