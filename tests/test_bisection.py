"""Bisection by the lengths of edges."""

import numpy as np
import pytest
from support import grid, jittered, slit_square

from hho_skfem.api.inputs import as_mesh
from hho_skfem.refinement.refine import into_simplices, refine_marked


@pytest.mark.parametrize("kind", ["tri", "tet"])
def test_the_mesh_stays_conforming_tagged_and_well_shaped(kind):
    mesh = as_mesh(jittered(grid(kind, 2), 0.05).with_boundaries({"west": lambda x: x[0] == 0}))
    aspect = (mesh.diameters / mesh.widths).max()
    for _ in range(14):
        marked = np.argsort(np.linalg.norm(mesh.centres - [0, 0.3, 0.4][: mesh.dim], axis=1))[:3]
        finer, parents = refine_marked(mesh, marked)
        np.testing.assert_allclose(np.bincount(parents, finer.measures), mesh.measures, rtol=1e-8)
        assert (np.bincount(parents)[marked] > 1).all()
        mesh = finer
    assert mesh.face_measures[mesh.on_boundary].sum() == pytest.approx(2 * mesh.dim)
    assert mesh.face_measures[mesh.boundaries.members["west"]].sum() == pytest.approx(1)
    assert (mesh.diameters / mesh.widths).max() < 4 * aspect


@pytest.mark.parametrize("dim", [2, 3])
def test_a_slit_stays_open(dim):
    flat = slit_square(1)
    mesh = into_simplices(as_mesh(flat if dim == 2 else flat.to_skfem() * grid("line", 1)))[0]
    walls = mesh.face_measures[mesh.on_boundary].sum()
    for _ in range(3):
        mesh = refine_marked(mesh, np.arange(0, mesh.ncells, 2))[0]
    assert len(np.unique(mesh.points, axis=0)) < len(mesh.points)
    assert mesh.face_measures[mesh.on_boundary].sum() == pytest.approx(walls)
