"""Spectra that earlier releases saved. The files in tests/data must never be written anew.

Commit 3a2cf86 wrote those of format 1, and commit bd62440 those of formats 2, 3 and 4.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import PI2, ROOT, solve

import hho_skfem as hho

CANTILEVER = {"equation": hho.Plate(), "boundary": {"right": hho.Neumann()}}
# By file: the exact eigenvalue, and the keywords that posed the problem.
STORED = {
    "1_disk": (hho.exact.disk(1).eigenvalues[0], {}),
    "1_polygons": (2 * PI2, {}),
    "1_polyhedra": (3 * PI2, {}),
    "2_solid": (0.8 * PI2, {"equation": hho.Elasticity(1, 0.25), "boundary": hho.Sliding()}),
    "2_lossy": (2 * PI2 + 3j, {"potential": 3j}),
    "2_bloch": (1, {"boundary": hho.Periodic([1, 0])}),
    "3_sphere": (1, {"potential": 1}),
    "4_plate": (4 * PI2**2, {"equation": hho.Plate(), "boundary": hho.Supported()}),
    "4_beam": (1.8751040687**4, CANTILEVER),
    "4_cavity": (PI2 / 4, {"equation": hho.Maxwell([[1, 0], [0, 4]]), "eta": 90}),
}


@pytest.mark.parametrize("name", STORED)
def test_a_stored_spectrum_opens_whole(name, tmp_path):
    (truth, options), path = STORED[name], ROOT / f"tests/data/format{name}.npz"
    stored = hho.load_spectrum(path)
    assert stored.eigenvalues[0] == pytest.approx(truth, rel=2e-3)

    # The unknowns must still mean what they meant: today's solve gives the same numbers.
    fresh = solve(stored.mesh, 1, degree=stored.degree, **{"eta": 9, **options})
    assert fresh.unknowns == stored.unknowns
    assert_allclose(stored[0].cell_values, fresh[0].cell_values, atol=1e-8)
    assert_allclose(stored[0].face_values, fresh[0].face_values, atol=1e-8)
    assert_allclose(stored[0](stored.mesh.centres), fresh[0](stored.mesh.centres), atol=1e-8)

    # Nothing is lost on the way in, or it would be missing on the way out.
    stored.save(tmp_path / "again.npz")
    with np.load(path) as before, np.load(tmp_path / "again.npz") as after:
        assert before["version"] == int(name[0])
        assert set(before) == set(after)
        assert all(np.array_equal(before[key], after[key]) for key in before)
