"""Direct solvers for the face matrix on one process. `direct.py` chooses among them."""
