"""The constants of `adapt` and `enclose`. A dict has a value for each dimension of the cells."""

# api/adapt.py
# Round-off: the least `tol` that double precision can meet.
SMALLEST_TOLERANCE = 1e-13
# Chosen: the default `max_unknowns`, at which a factorization still fits a workstation.
MOST_UNKNOWNS = {1: 1_000_000, 2: 2_000_000, 3: 1_500_000}
# Tuned by benchmarks/adaptivity.py: the highest degree that `tol` alone leads to.
HIGHEST_FIRST_DEGREE = {1: 8, 2: 8, 3: 5}

# loop.py
# Tuned by benchmarks/sweep.py: the first estimate, which nothing has checked, must be this part of
# `tol` to be accepted.
UNCHECKED = 0.25
# Round-off: refinement is useless once round-off is this part of every error that matters.
MOSTLY_ROUND_OFF = 0.9

# initial.py
# Chosen: the parts of `max_unknowns` that the cells of a remeshed domain, and those of a mesh that
# is refined until its equation is stable, may take. The rest is for faces and later steps.
REMESHING_BUDGET, STABILIZING_BUDGET = 1 / 3, 1 / 4
# Derived: from three unknowns per wavelength, the largest κh/(k + 1) at which a wave fits.
LONGEST_CELL = 2

# guards.py
# Tuned by benchmarks/sweep.py: the guards at first. They are doubled, up to the second number,
# while all of them are within the third, relatively, of the last wanted eigenvalue.
GUARDS, MOST_GUARDS, NEAR = 2, 8, 0.03
# Chosen: if this many guards are all on one side, the spectrum has a wide gap on the other.
MOST_ON_ONE_SIDE = 16
# Tuned by benchmarks/sweep.py: a true eigenvalue is taken to be within this many estimated errors.
SAFETY = 2
# Chosen: an estimated error above this may be far too low, so it cannot rule out an interval.
CREDIBLE = 0.1
# Round-off: this multiple of Im λ, added to a distance, breaks the tie of a conjugate pair.
TIE_BREAK = 1e-9

# history.py
# Tuned by benchmarks/sweep.py: two steps are compared once the estimate has fallen by the first
# factor between them. The second is the margin on the ratio of error to estimate that they show.
FALL, MARGIN = 2.5, 2

# marking.py
# Tuned by benchmarks/sweep.py: Dörfler's θ, and the least that it falls to near the tolerance.
BULK, LEAST_BULK = 0.7, 0.3
# Tuned by benchmarks/adaptivity.py: cells that are not marked aim at this part of the tolerance.
UNMARKED_SHARE = 0.3
# Tuned by benchmarks/adaptivity.py: around a tip, the indicators can show this part of its error,
# which goes by itself when the tip shrinks.
POLLUTION = 0.03
# Tuned by benchmarks/sweep.py: a vertex is a peak if its cells have this part of the estimate, and
# this many times their part by number. They are then refined so many more times.
PEAK_SHARE, PEAK_CONTRAST, PEAK_ROUNDS = 0.15, 4, 2

# refiner.py
# Tuned by benchmarks/adaptivity.py: the highest degree that is chosen together with layers.
HIGHEST_DEGREE = {2: 14, 3: 8}
# Tuned by benchmarks/adaptivity.py: peaks get their further rounds while the error is this many
# times `tol`; by the second number if the base mesh is kept apart from its layers.
FAR_FROM_TOL, FAR_FROM_TOL_LAYERED = 40, 1.5
# Round-off: no cell is bisected below this part of its distance from the origin, nor below the
# second number, near which powers of its size underflow.
SMALLEST_BISECTED, SMALLEST_DIAMETER = 1e-11, 1e-37

# evidence.py
# Round-off: the eigenvalues stay this many times above the scatter of a null space.
CLEARANCE = 1000

# decay.py
# Tuned by benchmarks/corners.py: all tips together aim at this part of the tolerance.
TIPS_SHARE = 0.25
# Tuned by benchmarks/sweep.py: the first layers wait until their tips have this part of the error.
FIRST_LAYERS_SHARE = 0.1
# Tuned by benchmarks/adaptivity.py: layers must shrink a tip by this factor to be worth more than
# bisection; or by the second, if they are cut anew at each step in any case.
LEAST_SHRINKING, LEAST_SHRINKING_ANEW = 3, 1.3
# Chosen: the least α that a measurement may give, since the number of layers grows as 1/α.
LEAST_MEASURED_EXPONENT = 0.05
# Round-off: a tip's least width, as parts of its distance from the origin and of its length.
SMALLEST_TIP, THINNEST_TIP = 1e-10, 1e-5

# layers.py
# Tuned by benchmarks/corners.py: the constant C in a layer's error, at the L-shape's corner.
LAYER_ERROR = 50
# Tuned by benchmarks/corners.py: a site's layers together may have this many times its tip's error.
# To share that out, their number is guessed from the second, a usual −log q.
LAYERS_PER_TIP, USUAL_STEP = 1.4, 1.6
# Tuned by benchmarks/corners.py: the limits of q. Steeper layers would be slivers, and flatter ones
# are too wide for it to help.
STEEPEST, FLATTEST = 0.1, 0.45
# Chosen: a tip that need not shrink by more than exp of this gets no layer.
LEAST_DEPTH = 0.5
# Tuned by benchmarks/adaptivity.py: the constant c in the error (c κh/(k + 1))^2(k+1) of a wave.
WAVE_ERROR = {2: 0.45, 3: 0.37}
# Derived: from a usual q of 1/4, the part of a cell's diameter that its outermost layer has.
OUTER_LAYER = 0.75
# Tuned by benchmarks/adaptivity.py: the cells in a layer for each cell of the tip.
CELLS_PER_LAYER = {2: 2, 3: 12}
# Tuned by benchmarks/adaptivity.py: the time for a cell goes as this power of its unknowns.
WORK_EXPONENT = {2: 1.4, 3: 2.0}

# singularities.py
# Tuned by benchmarks/adaptivity.py: an α this near to a whole number is too faint for layers.
FAINT = {2: 0.03, 3: 0.12}
# Tuned by benchmarks/adaptivity.py: bisection does well enough beyond this α.
MILD = {2: 3.0, 3: 1.45}
# Chosen: guesses that later steps correct, of α where materials meet, and of a solid's α as a part
# of the Laplacian's.
JUNCTION_EXPONENT, SOLID_EXPONENT = 0.6, 0.75
# Chosen: nearly straight supported edges of a plate have an α below this, too low for layers.
LEAST_PLATE_EXPONENT = 0.1
# Round-off: where a plate can move, no cell may be below this part of its size.
SMALLEST_MOVING = 1e-4
# Chosen: a stiffness that jumps by a lesser factor gives an α too near to 1 to matter.
CONTRAST = 1.2
# Tuned by benchmarks/sweep.py: a site is singular indeed if its cells have this many times the
# error of those around them.
STANDING_OUT = 2

# bounds.py
# Chosen: the theorem's α, which splits the stabilization evenly between the cell and its faces.
ALPHA = 0.5
# Round-off: bounds are widened by this part of themselves, upper ones by the second part of the
# largest, and by the third times the condition number of the nodal interpolation.
PADDING, RITZ_ROUND_OFF, NODAL_ROUND_OFF = 1e-12, 1e-14, 1e-15
# Chosen: the theorem loses nothing while βλ/(1 − α) ≤ 1. The mesh is refined, with room to spare,
# while that is above the first number, in the cells where it is above the second.
SHARP, NEARLY_BLUNT = 0.75, 0.4
# Chosen: limits on the steps and the cell unknowns of that refinement, to bound its time.
MOST_REFINEMENTS, MOST_CELL_UNKNOWNS = 12, 200_000
# Chosen: that refinement is first done at this degree at most, where false modes are few.
TRIAL_DEGREE = 2
