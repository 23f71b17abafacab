"""Eigensolvers on the shifted inverse, and the checks that no eigenvalue is missing."""
