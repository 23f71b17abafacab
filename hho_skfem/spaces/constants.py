"""The constants of the discrete spaces."""

# degrees.py
# Chosen: the highest face degree by dimension. Beyond it, one cell's matrices take too much memory
# or lose too many digits.
MAX_DEGREE = {1: 40, 2: 24, 3: 14}

# elements.py
# Round-off: the reconstruction is redone by QR in a cell where Cholesky's method has magnified
# round-off by more than this. Well-shaped cells stay below 10 at any degree, and a simplex of
# aspect ratio 35 reaches it.
MOST_CANCELLATION = 300
