"""One array-based polytopal mesh, with its checks, refinement and partitioning."""
