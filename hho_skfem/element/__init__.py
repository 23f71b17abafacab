"""Batches of cells in, local matrices out. Knows nothing of meshes, files or MPI."""
