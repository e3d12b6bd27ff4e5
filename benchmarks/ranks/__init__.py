"""Time, memory and communication of the PETSc model on several ranks."""
