"""A preconditioner for the face system, in linear time and memory. `cycle.py` has the method."""
