"""The front doors: the functions that users call to solve and to assemble."""
