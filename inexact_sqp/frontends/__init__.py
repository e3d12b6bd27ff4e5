"""Other ways in: `scipy.optimize.minimize` and `check_derivatives`."""
