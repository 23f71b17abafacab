"""Slips that would give a wrong number are caught, and the message names their cause."""

import numpy as np
import pytest
import skfem
from forms import lame
from numpy.testing import assert_allclose
from skfem.helpers import dot, grad
from skfem.models import laplace, unit_load
from support import PI2, grid, moved, values

import hho_skfem as hho
from hho_skfem import Dirichlet, Forms, Robin, Sliding, meshes


@pytest.mark.parametrize(
    ("name", "meant", "written"),
    [
        ("potential", lambda x: np.sum(x**2, axis=0), lambda x: np.sum(x**2)),
        ("density", lambda x: 1 + x[0] * np.hypot(*x), lambda x: 1 + x[0] * np.linalg.norm(x)),
        ("diffusion", lambda x: 1 + x.max(axis=0), lambda x: (1 + x.max()) * np.eye(2)),
        ("boundary", Robin(lambda x: x.sum(axis=0)), Robin(lambda x: x.sum())),
    ],
)
def test_a_function_of_one_point(name, meant, written):
    with pytest.warns(UserWarning, match="reduces over all its points.*axis=0"):
        found = values(meshes.square(3), 2, **{name: written})
    assert_allclose(found, values(meshes.square(3), 2, **{name: meant}), rtol=1e-12)


def test_a_function_that_is_constant_is_no_slip():
    assert_allclose(values(meshes.square(4), 1, degree=4, potential=lambda x: 5), 2 * PI2 + 5)


def test_a_form_that_reduces_is_refused():
    form = Forms(lambda u, v, w: dot(grad(u), grad(v)) * (1 + w.x[1] / w.x[1].max()))
    with pytest.raises(ValueError, match="reduces over its points"):
        hho.eigensolve(meshes.square(8), equation=form)


@pytest.mark.parametrize("kind", ["line", "tri", "hex"])
def test_a_body_inside_another(kind):
    host, inner = grid(kind, 5), moved(grid(kind, 1), lambda p: 0.45 + 0.1 * p)
    both = type(host)(np.hstack([host.p, inner.p]), np.hstack([host.t, inner.t + host.nvertices]))
    with pytest.warns(UserWarning, match="bodies overlap"):
        values(both, 1)


@pytest.mark.parametrize("kind", ["line", "tri", "quad", "tet", "hex"])
@pytest.mark.parametrize("cells", [3, 8])
def test_cells_as_columns(kind, cells):
    mesh = grid(kind, cells)
    with pytest.raises(hho.MeshError, match="scikit-fem's layout"):
        hho.PolytopalMesh(mesh.p, mesh.t)


@pytest.mark.parametrize(
    ("mesh", "options", "message"),
    [
        (meshes.square(4), {"equation": Forms(laplace, density=4)}, "no form reads w.density"),
        (meshes.square(4), {"equation": lame(1), "boundary": {"left": Dirichlet()}}, "clamped too"),
        (
            meshes.disk(1, curved=False),
            {"equation": lame(1), "boundary": Sliding()},
            "slight angle",
        ),
    ],
)
def test_what_has_not_the_effect_that_was_meant(mesh, options, message):
    with pytest.warns(UserWarning, match=message):
        values(mesh, 1, **options)


def test_scikit_fems_habits_get_advice():
    mesh = grid("tri", 3)
    with pytest.raises(TypeError, match="a function of x, not a form"):
        hho.solve_source(mesh, unit_load)
    by_cell = np.ones((mesh.nelements, 1))
    with pytest.raises(ValueError, match="data by cell as a parameter"):
        hho.eigensolve(mesh, equation=Forms(lambda u, v, w: by_cell * dot(grad(u), grad(v))))
    with pytest.raises(ValueError, match="ElementVector"):
        hho.solve_source(mesh, [0, 1], equation=lame(1)).to_skfem(
            skfem.Basis(mesh, skfem.ElementTriP1())
        )
