"""The mesh that users hold, and the ways to make one other than from a file."""
