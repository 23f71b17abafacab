"""Factorizations and eigensolvers behind one small interface. Only this part imports PETSc."""
