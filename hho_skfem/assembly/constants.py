"""The constants of assembly and condensation."""

# pencil.py
# Round-off: beyond this condition number, forming the stiffness may move the lowest eigenvalues by
# 1e-7 of themselves, so solvers measure how far it does.
ILL_CONDITIONED = 1e9
# Round-off: the eigenvalues of a null space scatter up to the first part of the largest eigenvalue
# of any cell, or the second part of the spectral scale.
NULL_SCATTER, LEAST_NULL_LEVEL = 2e-15, 1e-12

# condensation.py
# Round-off: a shift counts as singular if a cell's block has an eigenvalue below this part of it.
SINGULAR_MARGIN = 1e-7
# Round-off: an indefinite block is eliminated without pivoting only if it stays this many times
# clear of that margin.
UNPIVOTED_CLEARANCE = 100
# Tuned by benchmarks/peers.py: a solve with fewer numbers than this is slower in threads.
THREADED_SOLVE = 1_000_000
# Tuned by benchmarks/peers.py: if cells have at most this many unknowns, one sparse product is
# twice as fast as a dense one for each cell.
SPARSE_BLOCK = 4

# null_space.py
# Round-off: the inertia counts a whole null space only at shifts this many times above its level.
NULL_CLEARANCE = 4
# Chosen: the filter λ/(λ + s) is nearly 1 on all modes if s is the first part of the spectral
# scale, and nearly 0 on the null space if s is the second multiple of its level.
FILTER_SHIFT, FILTER_CLEARANCE = 1e-4, 100
