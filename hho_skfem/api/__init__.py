"""The functions that users call to solve and to assemble."""
