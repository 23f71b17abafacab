"""The constants that all equations share."""

# problem.py
# Tuned by benchmarks/sweep.py: with eta="auto", h is at most this many times the cell's thickness
# across the face. Across a thin cell the diameter gives so weak a hold that false low modes appear.
THIN = 3
# Tuned by benchmarks/peers.py: if cells have a higher degree than faces, eta="auto" is this many
# times larger, by whether they are triangles or tetrahedra. The leading errors of the
# reconstruction and of the stabilization then nearly cancel.
RICHER_CELL = {True: 3, False: 2}

# coefficients.py
# Derived: no axis of a constant is longer than the side of a 3D elasticity tensor as a matrix.
LONGEST_AXIS = 9

# forms.py
# Chosen: a trial on this many cells and points shows up a form whose axes are mixed up, as neither
# number is the length of any other axis.
TRIAL_CELLS, TRIAL_POINTS = 13, 11

# periodicity.py
# Chosen: files round coordinates to about the first part of the largest, and people to the second.
PRECISIONS = 3e-6, 2e-4

# equation.py
# Tuned by benchmarks/sweep.py: the weight of the terms of an error estimate. It is not proved, but
# puts the estimate at a few times the true error for smooth, corner and edge modes.
SAFETY = 2.5

# input_warnings.py
# Chosen: faces seem to stand for a curve if the cosine between their normals is above this.
SLIGHT_ANGLE_COSINE = 0.9

# rim_samples.py
# Tuned by benchmarks/sweep.py: a row has so many rim points, each so many times nearer to the rim
# than the last; and the polynomial that is fitted has at most this much more than the degree k.
RIM_LAYERS, RIM_STEP, FIT_ABOVE_DEGREE = 4, 8.0, 7
