"""Linear solvers for a shifted pencil: factorizations, multigrid and PETSc."""
