"""The constants that steer the algorithms of this folder, by the module that uses them."""

# --- node_sets.py ---

# Derived: cos(25°/2). The mean of the unit normals at a crease of more than 25° is shorter than
# this.
SMOOTH = 0.976

# --- recognition.py ---

# Chosen: a format is recognized from so many bytes, which leaves room for long comments at the top.
START_BYTES = 100_000

# --- second_order.py ---

# Chosen: the order of a block's nodes is found from so many of its cells, so that a few strongly
# curved ones cannot mislead.
SAMPLED_CELLS = 200

# --- source.py ---

# Chosen: parsing is taken to need this many times a file's size in memory.
PARSING_GROWTH = 20
# Chosen: a file that includes more others than this is taken to include itself.
MOST_INCLUDES = 1000

# --- readers/node_ele.py ---

# Chosen: the most faces of a polyhedron. Each bit of this number costs a pass over the file.
MOST_REGN_FACES = 4095

# --- readers/stl.py ---

# Round-off: corners are one vertex if they agree to this part of the largest coordinate, as sin π
# does with 0.
STL_RESOLUTION = 2.0**-40

# --- readers/xdmf.py ---

# Chosen: the most faces of a polyhedron. Each face of the largest costs a pass over all candidates.
MOST_XDMF_FACES = 255
