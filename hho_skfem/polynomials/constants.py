"""The constants that steer the algorithms of this folder, by the module that uses them."""

# --- orthonormal.py ---

# Chosen: the most passes of Cholesky QR, twice as many as a thin cell at a high degree takes.
MOST_PASSES = 6
# Round-off: a pass is the last if the squared entries of its triangular factor, times the measure,
# are below this. It then loses about two digits of orthogonality at most.
WELL_CONDITIONED = 100

# --- quadrature.py ---

# Derived: scikit-fem's tables for tetrahedra end at order 9, and one order more than the wanted one
# is tried.
HIGHEST_TABLED_ORDER = 8
