"""Any space can declare a null space, and every solver then leaves it out of the spectrum."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import dense_values, values

import hho_skfem as hho
from hho_skfem import meshes
from hho_skfem.equations.scalar import Scalar
from hho_skfem.spaces.h1 import H1


class ModuloConstants(H1):
    def nullity(self, constraints):
        return 1


class FreeLaplacian(Scalar):
    space = ModuloConstants


FREE = {"equation": FreeLaplacian(), "boundary": hho.Neumann()}


@pytest.fixture(params=[4, 12], ids=["dense", "Krylov"])
def square(request):
    """A mesh, and all eigenvalues of its Neumann Laplacian but the zero."""
    mesh = meshes.square(request.param)
    return mesh, dense_values(mesh, 1, boundary=hho.Neumann())[1:]


@pytest.mark.parametrize("n", [1, 2, 7])
def test_the_lowest(square, n):
    mesh, expected = square
    assert_allclose(values(mesh, n, **FREE), expected[:n], rtol=1e-10)


@pytest.mark.parametrize("target", [-5, 0, 3, 21])
def test_a_target(square, target):
    """The zero is among the five nearest to each of these."""
    mesh, expected = square
    assert_allclose(values(mesh, 5, target=target, **FREE), expected[:5], rtol=1e-10)


@pytest.mark.parametrize("low", [-np.inf, -1, 0, 15])
def test_an_interval(square, low):
    mesh, expected = square
    inside = expected[(expected > low) & (expected < 60)]
    assert_allclose(values(mesh, interval=(low, 60), **FREE), inside, rtol=1e-10)
    assert len(values(mesh, interval=(-1, 1), **FREE)) == 0


@pytest.mark.parametrize("target", [None, 0, 12 - 3j])
def test_a_lossy_material(square, target):
    (mesh, expected), density = square, 1 + 0.3j
    lossy = FREE | {"equation": FreeLaplacian(density=density)}
    assert_allclose(values(mesh, 3, target=target, **lossy), expected[:3] / density, rtol=1e-9)


def test_multigrid_would_find_the_zero_and_is_refused():
    with pytest.raises(ValueError, match="null space needs a factorization"):
        values(meshes.square(12), 2, solver="iterative", **FREE)
