"""Finer meshes: uniform refinement, bisection, geometric grading and remeshing."""
