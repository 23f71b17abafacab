"""Eigensolvers for a pencil, and the counts which show that no eigenvalue is missing."""
