"""`check_derivatives`: whether the user's derivatives belong to their functions."""
