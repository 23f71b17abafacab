"""The constants of the cavity."""

# scheme.py
# Chosen: with eta="auto", τ is this plus (k + 1)², over μ and the cell's height above the face.
# That lifts the false modes above all that the mesh resolves.
PENALTY = 28

# error_terms.py
# Chosen: the weights of the curl, of the charges and of the oscillation. They are not proved. They
# put the estimate at a few times the true error for smooth and singular modes at all degrees tried,
# which tests/test_maxwell.py checks.
CURL_WEIGHT, CHARGE_WEIGHT, OSCILLATION_WEIGHT = 0.25, 1.6, 2.0
