"""`InexactNewton`: Algorithm INS, whose box is in `iteration.py`.

Equation and section numbers are those of Byrd, Curtis and Nocedal (2010), "An inexact Newton method
for nonconvex equality constrained optimization", Mathematical Programming 122.
"""
