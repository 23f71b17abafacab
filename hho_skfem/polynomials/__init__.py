"""Orthonormal polynomials and quadrature rules on reference cells. They know nothing of meshes."""
