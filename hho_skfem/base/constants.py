"""The constants that steer the algorithms of this folder, by the module that uses them."""

# --- arrays.py ---

# Chosen: the numbers in one batch of work, 2 MB of doubles, so that its temporaries stay in cache.
BATCH_NUMBERS = 1 << 18

# --- dense.py ---

# Tuned by benchmarks/peers.py: a long stack is eliminated row by row up to the first size, and by
# halves beyond it. From the second size on, even a short stack goes by halves.
SMALL_MATRIX, LARGE_MATRIX = 10, 40
# Tuned by benchmarks/peers.py: up to this many matrices, a call of LAPACK for each is quicker than
# an elimination of them all.
FEW_MATRICES = 32

# --- machine.py ---

# Chosen: the most threads that are started unasked. They share the interpreter's lock between calls
# of NumPy, and the memory bus.
MOST_THREADS = 8
# Chosen: an ample estimate of the address space that a thread maps for its stack, its heap and the
# buffers of BLAS.
BYTES_PER_THREAD = 1e9

# --- team.py ---

# Derived: before MPI 4, counts and displacements are signed 32-bit integers. More bytes than this
# go in several calls.
MESSAGE_BYTES = 1 << 30
