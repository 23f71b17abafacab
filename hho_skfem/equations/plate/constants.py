"""The constants of the plate."""

# error_terms.py
# Chosen: the weights of the stabilization, of the jumps of the deflection and of the slope, and of
# the oscillation. They are not proved. They put the estimate at a few times the true error for
# smooth and corner modes at all degrees tried, which tests/test_plates.py checks.
RESIDUAL_WEIGHT, VALUE_WEIGHT, SLOPE_WEIGHT, OSCILLATION_WEIGHT = 2.5, 0.8, 3.0, 4.0

# seams.py
# Round-off: a function is sampled at the first relative depth beside a face. It jumps there if the
# two sides differ by more than the second part, which a smooth one cannot.
SEAM_DEPTH, SEAM_JUMP = 1e-9, 1e-6
