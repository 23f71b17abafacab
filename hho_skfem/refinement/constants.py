"""The constants that steer the algorithms of this folder, by the module that uses them."""

# --- bisection.py ---

# Chosen: an edge is another's periodic image if their shifted middles are within this part of its
# length. That is far above rounding, and far below the spacing of edges.
SAME_EDGE = 0.01

# --- matching.py ---

# Round-off: vertices of two sides that are nearer than this part of the largest coordinate are one.
SAME_VERTEX = 1e-11

# --- refine.py ---

# Chosen: a rough estimate of the memory that building a mesh takes, by dimension. It serves only to
# refuse a mesh that cannot fit.
BYTES_PER_CELL = {1: 300, 2: 700, 3: 1500}

# --- remesh.py ---

# Chosen: a triangle is split if its circumradius is more than this many shortest sides, which means
# an angle below 22.6°. Ruppert's proof of termination needs √2, and a little less works in
# practice.
WORST_SHAPE = 1.3
# Chosen: the most rounds of insertion. The last quarter only restores missing segments.
ROUNDS = 80
# Chosen: a triangle in a sharp corner of the outline is left alone once it has less than this part
# of the area.
SMALL_TIP = 1e-3
# Chosen: a circumcentre is checked against so many of the nearest segments and other centres. That
# keeps a round linear in the triangles.
NEAR_SEGMENTS, NEAR_CENTRES = 6, 16

# --- ridges.py ---

# Chosen: with a and b the spokes from a ridge to the ends of the opposite edge, (|a| + |b|)/|a − b|
# must be at least this. Equal spokes at 60° give 2, and so just pass. benchmarks/adaptivity.py
# shows the effect.
LEAST_DISTANCE = 1.9
# Chosen: after so many rounds of bisection around the ridges, the mesh is taken to be unfit for
# layers.
MOST_ROUNDS = 20
