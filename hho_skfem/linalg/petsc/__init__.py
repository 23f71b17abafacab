"""Linear solvers on PETSc. It is imported only by `loader.py`, and only when it is used."""
