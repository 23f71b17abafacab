"""The constants that steer the algorithms of this folder, by the module that uses them."""

# --- checks.py ---

# Derived: with lengths beyond these, squared measures approach the limits of double precision.
SMALLEST, LARGEST = 1e-40, 1e40

# --- core.py ---

# Chosen: the degree of the cheap geometry map, which serves pictures and starts the location of
# points, and the least relative error that is assumed of it.
ROUGH_DEGREE, ROUGH_ERROR = 4, 1e-5

# --- lattice.py ---

# Chosen: two unit normals are opposite if their product is below this. It allows 0.8°, for
# coordinates that a file has rounded.
OPPOSITE = -1 + 1e-4
# Chosen: the number of shifts between equal faces that are tried, and of faces that are sampled to
# find them. A cell in 2D has at most six neighbours.
CANDIDATES, SAMPLED = 6, 64
# Chosen: so many of the most common normals are tried as those of flat sides, which leaves room for
# the flat walls of holes.
MOST_NORMALS = 24
# Chosen: the relative difference within which the measure of a lattice's cell equals that of the
# domain, for rounded coordinates.
SAME_MEASURE = 1e-4

# --- pieces.py ---

# Chosen: an apex should be inside each face by this part of the cell's measure over its perimeter,
# so that no piece is flat. After so many steps of relaxation the cell is taken not to be star-
# shaped.
APEX_MARGIN, APEX_STEPS = 0.02, 200

# --- polygons.py ---

# Round-off: a loop that turns by less than this, in radians, goes straight on.
FLAT_ANGLE = 1e-10
# Round-off: a loop is warped if a vertex leaves its plane by more than this part of its diameter.
FLATNESS = 1e-9
