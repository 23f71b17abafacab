"""The error estimate, and the refinement that it drives."""
