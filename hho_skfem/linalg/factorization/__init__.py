"""Direct solvers for the face matrix on one process."""
