"""Large problems stop early, but never so early that an eigenvalue suffers."""

import numpy as np
from support import deep_well, values


def test_modes_far_above_a_deep_well_keep_their_digits():
    mesh, potential = deep_well()
    found = values(mesh, 4, potential=potential)
    assert found[0] < -2e3 < 0 < found[1]
    nearby = values(mesh, 3, potential=potential, target=0)
    np.testing.assert_allclose(found[1:], nearby, rtol=1e-9)
