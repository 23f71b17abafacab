"""Moving a mesh, and data on its cells, between the ranks of an MPI job."""
