"""The constants that steer the algorithms of this folder, by the module that uses them."""

# --- curved_surface.py ---

# Chosen: a projection may move its own image by this part of a cell's diameter. That admits one
# that is found by iteration, and refuses a map that is no projection.
DRIFT = 1e-3

# --- voronoi.py ---

# Chosen: at first only sites within so many mean spacings of a wall are mirrored in it. If that
# leaves a cell open, all are.
MIRRORED_SPACINGS = 3
# Round-off: vertices nearer than this to each other, or to a wall, are put there.
SAME_POINT = 1e-11

# --- meshes.py ---

# Chosen: `polygon` replaces slivers only if so many good triangles suffice.
MOST_REMESHED = 100_000
