"""The constants that steer the algorithms of this folder, by the module that uses them."""

# --- convergence.py ---

# Chosen: eigenvalues of a computed reference that agree to this part span one eigenspace, as its
# mesh splits a multiple one slightly.
SAME_EIGENVALUE = 1e-5

# --- export.py ---

# Chosen: cells are cut finer to show their polynomials, but not beyond so many simplices in all,
# which keeps the file to a size that a desktop can open.
MOST_SIMPLICES = 4_000_000

# --- spectrum.py ---

# Chosen: a figure shows so many modes unless told otherwise, six by six.
MOST_PANELS = 36
# Chosen: a page shows so many modes at most, as they share its vertices.
MOST_ON_A_PAGE = 100
