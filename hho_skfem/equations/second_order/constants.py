"""The constants of second-order equations."""

# terms.py
# Round-off: a tensor with a unit diagonal counts as singular if it has an eigenvalue below this.
SINGULAR = 1e-13

# ellipticity.py
# Chosen: a principal part counts as not elliptic if none of so many lowest degrees is stable.
DEGREES_TRIED = 4

# stiffness.py
# Tuned by benchmarks/sweep.py: a cell is thin over a face that is this many times its height.
THIN_CAP = 5

# steepness.py
# Round-off: a mass that is zero becomes this part of the stiffness. It moves no eigenvalue, puts
# those of its own unknowns beyond all others, and leaves its squares within double precision.
MASSLESS = 1e-80
# Round-off: within a cell, a Cholesky factor can follow a mass down to the first part of its peak,
# and a potential up to the third number times the stiffness of the shortest wave. The stiffness
# stops at the second part, sooner than the mass, so that the light end has no low modes of its own.
MASS_RANGE, STIFFNESS_RANGE, POTENTIAL_RANGE = 1e-13, 1e-10, 1e11
# Tuned by benchmarks/sweep.py: a stiffness is steep if its geometric mean is below the first part
# of its arithmetic mean; the distance from an axis, or its square, is not. It is sheer below the
# second, and is then raised to at most the third part of its peak.
STEEP, SHEER, SHEER_FLOOR = 0.25, 1e-3, 1e-2

# degeneracy.py
# Chosen: the stiffness is compared at these two relative depths beside a face.
DEPTHS = 1e-3, 1e-5

# residual.py
# Tuned by benchmarks/sweep.py: the weight of the residual; and how much of the smaller of its two
# terms is taken off in a wave, which leaves their difference and half the smaller one.
RESIDUAL_WEIGHT, CANCELLING = 0.65, 1.5
# Tuned by benchmarks/sweep.py: where the stiffness around a vertex differs by a smaller factor,
# the jumps on faces tell all.
CONTACT_CONTRAST = 16

# oscillation.py
# Chosen: by dimension, however coarse the mesh, it is searched for narrow features with about this
# many points along an axis; but no rule has a higher order than the next.
SEARCH_POINTS = {1: 10_000, 2: 200, 3: 32}
HIGHEST_ORDER = {1: 1024, 2: 128, 3: 40}
# Chosen: a cell is large if its search needs an order that is more than this above the solve's.
LARGE_EXTRA_ORDER = 4
# Chosen: a fine rule exceeds the solve's by at least this order, and about this many of its points
# are spent on the cells with the most error. That keeps their cost a small part of a solve's.
LEAST_EXTRA_ORDER, FINE_POINTS = 8, 60_000
# Chosen: the weight of a curved cell's metric beside a Steklov face, from the disk and the ball.
BESIDE_FACE_MASS = 3
# Tuned by benchmarks/sweep.py: a well that polynomials miss binds no mode if its h²κ² is smaller.
DEEPEST_UNSEEN_WELL = 0.15

# cell_samples.py, roughness.py
# Tuned by benchmarks/sweep.py: a coefficient that polynomials miss by this part of its range is
# not smooth; and behind a jump of the stiffness, the flux counts this many times.
KINKED, BEHIND_JUMP = 0.02, 3
