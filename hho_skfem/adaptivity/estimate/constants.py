"""The constants of the error estimate, and of the warnings that it drives.

The weights of the terms are not here, as each equation gives its own.
"""

# eigenvalue_errors.py
# Tuned by benchmarks/sweep.py: a mode draws a warning if its estimated relative error is larger.
UNRESOLVED = 0.04
# Tuned by benchmarks/sweep.py: the same for the part of the error that is in walls of potential.
# That part is of first order in h at any degree, so it draws a warning sooner.
UNRESOLVED_IN_WALLS = 0.01
# Tuned by benchmarks/sweep.py: a resolution ratio above this warns that a mode may be missing.
MOST_RESOLUTION_RATIO = 4
# Chosen: a warning is due if round-off may have moved an eigenvalue by more than this, by whether
# the problem is selfadjoint. If it is, the figure is a generous bound, and so may be larger.
MOST_ROUND_OFF = {True: 0.01, False: 1e-6}
# Chosen: an eigenvalue's relative error is at most this many times that of the curved geometry.
GEOMETRY_WEIGHT = 10
# Round-off: no eigenvalue is more accurate than the first number. The error of an eigenvalue is
# quadratic in its residual, and the second number allows for a small gap to the next one.
LEAST_ERROR, RESIDUAL_WEIGHT = 1e-14, 1e4
# Chosen: this stands for an estimate that is not finite, which files could not hold.
INFINITE_ERROR = 1e30

# indicators.py
# Tuned by benchmarks/sweep.py: a cell resolves every wave with a smaller κ width/p.
MOST_WAVES = 0.7

# jumps.py
# Chosen: a triangle is narrow if its aspect ratio is larger. The faces of ordinary tetrahedra have
# a smaller one, and are spared the further work.
NARROW = 1.5

# boundary_error.py
# Tuned by benchmarks/sweep.py: by the dimension of the mesh, how much higher than the solve's is
# the order of the rule that checks an α which is a function.
FINER_ORDER = {1: 0, 2: 80, 3: 12}
# Tuned by benchmarks/sweep.py: beyond this many times the stiffness of the cell, a spring holds a
# face as a Dirichlet condition would.
RIGID_SPRING = 4
