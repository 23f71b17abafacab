"""The constants that steer the algorithms of this folder, by the module that uses them."""

# --- curved.py ---

# Chosen: the degrees that are tried in turn for the geometry map, by dimension. Those in 3D are
# lower, as the cost of a fit grows steeply with the degree.
MAP_DEGREES = {2: (4, 8, 12, 16, 20), 3: (4, 6, 8, 10, 12)}
# Round-off: a fit is exact if it misses by less than this part of the domain's extent, by
# dimension. In 3D the degrees above do not reach further.
WANTED_ERROR = {2: 1e-14, 3: 1e-11}
# Chosen: the degree is settled on so many of the largest cells, which are the hardest to fit.
TRIAL_CELLS = 16

# --- locate.py ---

# Round-off: how far outside a cell, in barycentric coordinates, a point is still on its boundary.
TOLERANCE = 1e-8
# Chosen: how far from a surface, in diameters of its cells, a point is still moved onto it. That
# covers the gap between flat cells and the smooth surface that they stand for.
REACH = 0.05
# Chosen: the bounding box of a curved simplex is that of its corners, widened by this part of its
# size.
BULGE = 0.3
# Chosen: Newton's method runs on the cheap map where the least barycentric coordinate is above the
# first, which allows for the bulge, and goes on with the true map where it is then above the
# second.
ROUGHLY_NEAR, NEAR = -0.6, -0.08
# Derived: Newton's method ends on the two maps after steps this small. It converges quadratically,
# so the errors left are about 1e-4 and round-off.
ROUGH_STEP, LAST_STEP = 1e-2, 3e-8
# Chosen: the most steps on each map. A point that needs more is taken to be outside.
NEWTON_STEPS = 8
# Chosen: below this many cells it is cheap to search all for an overlap, and not only those at the
# boundary.
FEW_CELLS = 2000

# --- slivers.py ---

# Chosen: a cell whose diameter is this many widths is a sliver. An equilateral triangle has 1.7,
# and the tetrahedra of a cube about 4.
SLIVER = 15
# Chosen: a *cap* is a simplex with an angle near 180°. Its circumradius is this many diameters at
# least, which in a triangle means an angle of 165°.
CAP = 2
# Chosen: a cap grazes the boundary if it is within this part of its diameter, and behind so many
# other caps at most.
GRAZING, LAYERS = 0.2, 40
# Chosen: that distance is measured only through faces with this part of the cap's perimeter, and
# not along a row of caps.
BROAD = 0.05
