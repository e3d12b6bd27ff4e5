"""The inexact Newton method of Byrd, Curtis and Nocedal (2010).

Equation and section numbers in this package are those of "An inexact Newton method for nonconvex
equality constrained optimization", Mathematical Programming 122.
"""
