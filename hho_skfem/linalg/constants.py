"""The constants of the linear solvers."""

# shift_invert.py
# Chosen: a singular shift is moved by these multiples of a small step, in turn. They grow fast, to
# get clear of a wide cluster, and have no common ratio that a regular spectrum could share.
NUDGES = (0, 1, 7, 43, 300, 2000)

# iterative_refinement.py
# Round-off: forming the stiffness may move an eigenvalue by this part of itself, and no more.
# Beyond it, refinement converges slowly and Sturm counts say little.
MOST_DRIFT = 0.02
# Derived: an eigenvalue errs by about the square of a solve's relative error, so this leaves 1e-12.
SOLVE_ERROR = 1e-6
# Round-off: a source problem is solved once a correction is this part of the solution. If the
# corrections no longer halve, `SOLVE_ERROR` is enough.
SOURCE_ERROR = 1e-9
# Chosen: so many corrections reach `SOURCE_ERROR` even if each is 0.7 of the one before.
MOST_SOURCE_STEPS = 60

# factorization/direct.py
# Tuned by benchmarks/solvers.py: with fewer numbers in the cells' matrices, the stacks of the
# multifrontal factorization are too short to pay.
LEAST_NUMBERS = 100_000
# Tuned by benchmarks/solvers.py: if its factors need over this many times the memory of the cells'
# matrices, a library's graph orderings and triangular storage win. That is so on large 3D meshes,
# and where stretched cells defeat straight cuts.
MOST_FILL = 16
# Round-off: an indefinite factorization must reach this backward error, with at most so many steps
# of iterative refinement.
BACKWARD_ERROR, MOST_REFINEMENTS = 2e-14, 2

# factorization/assembly_tree.py
# Tuned by benchmarks/peers.py: face unknowns for each of the smallest patches. Larger patches fill
# in, and smaller ones add a level.
LEAF_UNKNOWNS = 12

# factorization/dissection.py
# Chosen: a cut that leaves the part ½ + e of the cells on one side costs 1 + 20 e² times the faces
# that it crosses, so that it may step aside to a line of the mesh. One with e² > 0.04 is avoided.
IMBALANCE_COST, MOST_IMBALANCE = 20, 0.04

# factorization/elimination.py
# Tuned by benchmarks/peers.py: up to this many inner unknowns, multiplying the factors out costs
# less than it saves in solves.
MOST_MULTIPLIED = 64

# factorization/multifrontal.py
# Round-off: the update HᵀH outgrows the matrix's rows when the shift is near an eigenvalue of a
# patch. Beyond this factor its round-off could change the inertia, and no residual would show it
# if the whole matrix is nearly singular too.
MOST_GROWTH = 1e4

# factorization/sparse_libraries.py
# Chosen: METIS costs more than it saves until the fronts are large, which in 3D they are from about
# this many unknowns on.
LEAST_FOR_METIS = 20_000

# factorization/supernodal.py
# Derived: the bytes that a thread maps, from its stack of 8 MB and its heap of 64 MB in glibc.
THREAD_BYTES = 80e6

# multigrid/aggregation.py and petsc/gamg.py
# Tuned by benchmarks/solvers.py: a coarse level with no more unknowns is factorized, in less time
# than aggregation would lose. The last of several levels, or one on PETSc, has a quarter as many.
FACTORIZED = 20_000
# Derived: the inverse roots 1/(9/16 ± 7/16 cos π/4) of Chebyshev's quadratic on [1/8, 1].
JACOBI_WEIGHTS = (16 / (9 + 7 * 0.5**0.5), 16 / (9 - 7 * 0.5**0.5))

# multigrid/coarse.py
# Round-off: several vertex functions can have the same moments on faces. This part of the diagonal
# is added to the coarse matrix, so that it has an inverse all the same.
RIDGE = 1e-13
# Derived: transfers go in as many pieces as there are threads at most, by default.
TRANSFER_PIECES = 8

# multigrid/conditioning.py
# Tuned by benchmarks/solvers.py: LOBPCG takes about so many steps on meshes up to this shape.
USUAL_STEPS, FAIR_SHAPE = 9, 25
# Round-off: what is left of a sum over a long vector in single precision, relative to its terms.
SINGLE_NOISE = 2e-5

# multigrid/conjugate_gradients.py and petsc/ksp.py
# Chosen: the relative residual of a face solve is a tenth of the least that Lanczos asks of a mode.
# A good preconditioner needs tens of steps, so after this many it has failed.
FACE_RESIDUAL, FACE_STEPS = 1e-9, 2000

# multigrid/cycle.py
# Tuned by benchmarks/solvers.py: the smoother's weights for one sweep and for two. They damp the
# spectrum of the smoother times S, which on tetrahedra ends by 5.
SCHWARZ_WEIGHTS = {1: (0.4,), 2: (0.25, 0.7)}

# petsc/ksp.py
# Round-off: PETSc refuses to count pivots whose imaginary part is above a fixed size. A complex
# matrix is scaled to this size, by a power of two, which changes no digit.
SMALL_PIVOTS = 2.0**-100
# Chosen: MUMPS gets up to a hundred times the workspace that it has estimated, here in percent.
MOST_WORKSPACE = 10_000
