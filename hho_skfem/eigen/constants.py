"""The constants of the eigensolvers."""

# tolerance.py
# Chosen: a problem with fewer cell unknowns takes a moment, so it gets all digits.
LARGE_PROBLEM = 50_000
# Derived: the range of the limit on residuals of the shifted inverse. The square of the first is
# round-off, and the second stays below `RESIDUAL_LIMIT`.
TIGHTEST, LOOSEST = 1e-8, 7e-6
# Tuned by benchmarks/peers.py: the same range for LOBPCG, whose residuals are those of one step
# before its result.
LOBPCG_LIMITS = (1e-6, 1e-4)
# Tuned by benchmarks/solvers.py: LOBPCG to a limit above this takes few steps. One sweep of the
# smoother is then better than two.
ROUGH = 3e-5

# pairs.py
# Derived: a pair with a larger relative residual is refused. Its value errs by about the square.
RESIDUAL_LIMIT = 1e-5
# Round-off: eigenvalues that agree this well are copies of one.
SAME_VALUE = 1e-10

# inertia.py
# Round-off: a singular shift moves in steps of this part of itself, which is three times the margin
# within which a cell's block counts as singular.
NUDGE = 3e-7
# Chosen: a cluster with more members than this, which is two of the widest Lanczos blocks, is not
# searched whole.
LARGE_CLUSTER = 32
# Chosen: slices are split at this part of their length, to miss eigenvalues that are round numbers.
OFF_CENTRE = 0.4937

# lanczos.py
# Chosen: Ritz values that are this close, relative to their distance from the shift, converge
# together, and so are found together.
TIE = 1e-4
# Tuned by benchmarks/scaling.py: beyond the first number of cell unknowns, memory counts for more
# than a few steps. In 2D the factors are small, so that beyond the second a step's cost is mostly
# that of its vectors, and narrow blocks need a third fewer of those.
LONG_VECTORS, LONG_BESIDE_FACTORS = 2_000_000, 100_000
# Chosen: if the first unwanted Ritz value θ is above this part of the largest, the shift is so far
# off that a new factorization costs less than going on.
ALIKE = 0.8

# shift_search.py
# Chosen: the restarts of Lanczos before a better shift is sought, and once there is none.
TRIAL_RESTARTS, FINAL_RESTARTS = 4, 300
# Chosen: bounds on loops that end far earlier on any sound problem. They are the shifts of one
# search, the retreats of one shift, and the runs that look for missing copies.
MOST_SHIFTS, MOST_RETREATS, MOST_DEFLATIONS = 16, 12, 200
# Chosen: one such run looks for at most so many copies, which bounds its memory.
MOST_COPIES = 64
# Round-off: a mode that is this many times nearer to the shift than another would spoil that one.
MOST_SPREAD = 3e5
# Chosen: the shift then moves away from that mode, to this part of the farthest one's distance. The
# spread is then well within the limit, and the nearest modes are nearly the same ones.
STEP_ASIDE = 1e-3
# Chosen: if an iteration has not converged, its shift is judged by at least so many Ritz values. It
# is too far off if the nearest of them is beyond the second part of the farthest one's distance.
LEAST_RITZ_VALUES, SLOW_RATIO = 4, 0.5
# Chosen: ties go by the distance from the shift. If that has left the target, the margin for them
# is taken from at least this many times the way between the two, which leaves room to spare.
MOVED_MARGIN = 10
# Round-off: distances that agree to the first part are not told apart, and a slice of a cluster is
# not split below the second, relative to its place.
SAME_RADIUS, NARROWEST_IN_CLUSTER = 1e-9, 1e-10
# Chosen: without inertia, so many pairs beyond the wanted ones end the search for ties of the last.
MOST_TIES = 8
# Chosen: from this many times their own size away, eigenvalues look so alike that their residuals
# say too little.
REMOTE = 30
# Chosen: a shift outside the spectrum moves to the first part of its distance from the spectrum. If
# that proves to be inside, it goes back by the second part of the way, as often as it must.
APPROACH, RETREAT = 0.02, 0.4
# Tuned by benchmarks/scaling.py: a solve needs four times the memory of its right side, so long
# vectors go in parts of about this many numbers. A narrow part costs nearly as much time as a wider
# one, hence a least width.
SOLVED_AT_ONCE, LEAST_WIDTH = 16_000_000, 5

# spectrum_slicing.py
# Chosen: the most eigenvalues in one slice, since orthogonalization costs their square; and the
# relative width below which a slice is not split.
SLICE_SIZE, NARROWEST_SLICE = 120, 1e-5
# Chosen: targets are often eigenvalues, and inverting exactly there would drown the other modes. So
# the shift is lower by this part, which is no round number. Arnoldi's is too.
TARGET_OFFSET = 1.3e-4
# Round-off: the lowest modes are told from a null space only by a shift this many times its level.
ABOVE_NULL_LEVEL = 30

# weyl.py
# Tuned by benchmarks/solvers.py: about half of the lowest n eigenvalues lie below this part of
# Weyl's level for n, with a free boundary and with a fixed one.
FREE_SHARE, FIXED_SHARE = 0.41, 0.83
# Chosen: so many shifts, each four or eight times as far down, span all of double precision.
MOST_DESCENTS = 24

# arnoldi.py
# Round-off: the residual is near round-off, as an error here is not squared in the eigenvalue.
ARNOLDI_RESIDUAL = 1e-12
# Chosen: the restarts of one run, and the runs of one search, before it gives up.
ARNOLDI_RESTARTS, MOST_ARNOLDI_RUNS = 150, 24
# Round-off: distances, or real parts, that agree this well are put in order by the imaginary part.
SAME_DISTANCE = 1e-8

# lowest.py
# Chosen: LOBPCG takes tens of steps where multigrid works, so after this many it has failed.
MOST_LOBPCG_STEPS = 400
# Tuned by benchmarks/solvers.py: with fewer face unknowns, either solver takes a moment, and a
# factorization gives more digits.
LEAST_FOR_LOBPCG = 20_000
# Tuned by benchmarks/solvers.py: nanoseconds for each number in the cells' matrices. They are those
# of shift-invert for each cell of depth, and of a step for five modes to a rough or a fine limit.
DIRECT_COST, ROUGH_STEP_COST, FINE_STEP_COST = 43, 15, 35

# lobpcg.py and systems.py
# Tuned by benchmarks/solvers.py: Ritz values up to this many times the last wanted one are followed
# too, as guard vectors.
GUARD_REACH = 1.15
# Round-off: products that are updated from step to step may lose their definiteness after so many
# steps. If they do so sooner, the matrix itself is not definite.
SOUND_STEPS = 6
# Tuned by benchmarks/solvers.py: the coarse modes are far from the true ones anyway, so a smaller
# residual or more steps would be wasted.
COARSE_RESIDUAL, COARSE_STEPS = 0.02, 25

# convergence.py
# Chosen: a missing mode escapes a check vector whose normal random load on it is below this. That
# has a chance of 8 % for one, and of 0.6 % for both.
LEAST_LOAD = 0.1
# Chosen: fewer steps say little of the rate of convergence, which often rises.
LEAST_STEPS = 16

# substructure.py
# Tuned by benchmarks/crystal.py: beyond so many unknowns on periodic faces, or vectors or blocks in
# the reduced space, a solve for each wavevector is faster.
MOST_PERIODIC_UNKNOWNS, MOST_VECTORS, MOST_BLOCKS = 300, 2500, 40
# Chosen: threads share a path of bands from this many cell unknowns on. With fewer, they spend
# their time waiting for the interpreter.
THREADED_BANDS = 5000
# Derived: an eigenvalue errs by about the square of this, relative to its distance from the shift.
REDUCED_RESIDUAL = 2e-5
# Tuned by benchmarks/crystal.py: the degree of Chebyshev's filter, and how often it may be applied.
FILTER_DEGREE, MOST_FILTERS = 4, 30

# slepc/backend.py
# Tuned by benchmarks/parallel.py: in 3D, multigrid beats MUMPS beyond so many face unknowns; and
# shift-invert takes so many times as long as on SciPy.
MOST_FACTORIZED, SLEPC_COST = 200_000, 4.0
