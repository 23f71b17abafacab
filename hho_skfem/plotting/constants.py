"""The constants that steer the algorithms of this folder, by the module that uses them."""

# --- body.py ---

# Chosen: the edges of more cells than this would hide the mode, and are not drawn.
MOST_DRAWN_CELLS = 1500
# Chosen: the most parts into which an edge of a simplex is cut, by its dimension.
MOST_STEPS = {1: 64, 2: 48, 3: 24}
# Chosen: a level surface is sought in about so many tetrahedra, unless the cells themselves are
# more.
MOST_TETRAHEDRA = 120_000
# Chosen: boundary faces that meet at more than this angle have a line of the outline between them.
CREASE_DEGREES = 35

# --- legend.py ---

# Chosen: all tags on a page share so many vertices, about 1 MB.
TAG_VERTICES = 40_000

# --- mesh_figure.py ---

# Chosen: the pixels along the longer side of a panel, a little more than a saved figure shows.
MESH_PIXELS = 700
# Chosen: a legend has so many lines at most, which fill two columns.
MOST_LABELS = 42
# Chosen: so many further views at most show the tags that others hide.
MOST_PEELS = 2

# --- modes_figure.py ---

# Chosen: the pixels along the longer side of a flat picture, by the dimension of the mesh. A slice
# has fewer, as points cost more to locate in 3D.
MODE_PIXELS = {2: 420, 3: 200}
# Chosen: the arrows along the longer side of the picture of a vector field.
ARROWS = 15
# Chosen: a nodal line is drawn only where values of both signs nearby exceed this part of the
# largest.
FAINT = 1e-3
# Chosen: a body is cut into about so many triangles, each of a few pixels.
FIGURE_TRIANGLES = 24_000

# --- modes_page.py ---

# Chosen: all scenes of a page share so many vertices, at some 25 bytes each.
MODE_VERTICES = 300_000
# Chosen: more modes than this get one view each, and not three.
MOST_WITH_ALL_VIEWS = 20

# --- page.py ---

# Derived: the vertices of a shape are numbered in 16 bits.
MOST_VERTICES = 60_000

# --- panels.py ---

# Chosen: a domain that is more slender than this is stretched to fill its panel.
LONGEST_ASPECT = 8
# Chosen: a longer label loses the characters in its middle.
LONGEST_LABEL = 48
# Chosen: so many lines of a legend fit in a panel's height.
LABELS_IN_COLUMN = 21

# --- raster.py ---

# Chosen: triangles are scanned in batches that cover about so many pixels, which bounds the memory.
PIXELS_AT_ONCE = 1 << 20
# Chosen: a vertex is on a crease, and lit flat, if its normal is more than 37° from a triangle's.
SMOOTH_COSINE = 0.8
# Chosen: a pixel is on a silhouette if the Laplacian of the depth exceeds so many pixels there,
# which the rim of a smooth body does only at its very edge.
SILHOUETTE_DEPTH = 14
# Chosen: lines are drawn so many pixels nearer than they are, so that their own surface does not
# hide them.
LINE_BIAS = 1.5

# --- scenes.py ---

# Chosen: level surfaces are at this part of the mode's peak, where its lobes are large but apart.
LEVEL = 0.4
# Chosen: the boxes along each axis in the search for where to cut. It is odd, so that one is
# central.
BOXES = 15
