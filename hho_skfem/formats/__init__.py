"""Mesh files in, result files out."""
