"""One array-based polytopal mesh: its topology, construction, checks and tags."""
