"""The error estimate of plates that are periodic, on springs, or have a mass on their edges."""

from itertools import product

import numpy as np
import pytest
import skfem
from numpy.testing import assert_allclose
from scipy.optimize import newton
from support import grid, jittered, solve

import hho_skfem as hho
from hho_skfem import Periodic, Plate, Robin, Sliding, Steklov, meshes


def assert_follows(found, truth, most):
    """Each estimate is above its error, and the largest is less than `most` times the largest."""
    errors = abs(found.eigenvalues / truth - 1)
    assert (errors < found.error_estimates).all()
    assert found.error_estimates.max() < most * errors.max()


@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize("wavevector", [(1.0, 0.4), (np.pi, 0.0)])
@pytest.mark.parametrize("mesh", [meshes.square(6), jittered(grid("tri", 5), 0.04)])
def test_bloch_waves(mesh, wavevector, degree):
    reciprocal = 2 * np.pi * np.array(list(product(range(-2, 3), repeat=2)))
    truth = np.sort(((wavevector + reciprocal) ** 2).sum(axis=1) ** 2)[:4]
    options = {"equation": Plate(), "boundary": Periodic(wavevector)}
    assert_follows(solve(mesh, 4, degree=degree, estimate=True, **options), truth, 40)


@pytest.mark.parametrize("length", [0.3, 0.1])
def test_the_lowest_band_is_estimated_to_its_own_digits(length):
    options = {"equation": Plate(), "boundary": Periodic([length, 0]), "degree": 1}
    assert_follows(solve(meshes.square(4), 1, estimate=True, **options), length**4, 40)


@pytest.mark.parametrize("equation", [None, Plate(), hho.Maxwell()])
def test_a_periodic_pair_counts_as_an_interior_face(equation):
    """A mode of one period, repeated on a mesh of two, has half of its seams inside."""
    estimates = []
    for periods in 1, 2:
        x, y = np.linspace(0, periods, 3 * periods + 1), np.linspace(0, 1, 4)
        options = {"equation": equation, "boundary": Periodic([1.5, 0.4]), "estimate": True}
        estimates.append(solve(skfem.MeshTri.init_tensor(x, y), 1, **options).error_estimates)
    assert_allclose(*estimates, rtol=1e-5)


def beam_eigenvalue(near, alpha):
    """Of the unit beam with the spring `alpha(λ)` under each end: the root nearest to a guess.

    With λ = β⁴, an even mode has β³ (tanh β/2 + tan β/2) = 2α, and an odd one has coth and −cot.
    """

    def misfit(value):
        beta = value**0.25
        tan, tanh = np.tan(beta / 2), np.tanh(beta / 2)
        even, odd = (beta**3 * each - 2 * alpha(value) for each in (tanh + tan, 1 / tanh - 1 / tan))
        return even * odd

    return newton(misfit, complex(near), x1=complex(near) * (1 + 1e-6), rtol=1e-13)


ENDS = [
    (Robin(100), lambda _: 100),
    (Robin(-20), lambda _: -20),
    (Robin(100 + 60j), lambda _: 100 + 60j),
    (Steklov(0.3), lambda value: -0.3 * value),
]


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("dim", [1, 2])
@pytest.mark.parametrize(("condition", "alpha"), ENDS)
def test_springs_and_masses_on_the_edges(condition, alpha, dim, degree):
    """A strip between lines of symmetry has the modes of a beam."""
    mesh, boundary = meshes.interval(8), condition
    if dim == 2:
        mesh = skfem.MeshTri.init_tensor(np.linspace(0, 1, 9), np.linspace(0, 0.25, 3))
        sides = {"ends": lambda x: abs(x[0] - 0.5) > 0.499, "sides": lambda x: x[1] % 0.25 == 0}
        mesh, boundary = mesh.with_boundaries(sides), {"ends": condition, "sides": Sliding()}
    found = solve(mesh, 4, degree=degree, equation=Plate(), boundary=boundary, estimate=True)
    # With no spring, the two lowest modes are rigid motions.
    found = found[2:] if isinstance(condition, Steklov) else found
    assert_follows(found, [beam_eigenvalue(each, alpha) for each in found.eigenvalues], 30)


@pytest.mark.parametrize("kind", [Robin, Steklov])
def test_a_spring_or_a_mass_that_the_quadrature_misses(kind):
    """It is on a short stretch of one edge, which has a cell of its own in the reference."""

    def datum(x):
        stretch = (abs(x[0] - 0.3) < 0.004) & (x[1] < 1e-9)
        return (100 if kind is Robin else 0.1) * (1 + 100 * stretch)

    x = np.linspace(0, 1, 5)
    options = {"equation": Plate(), "boundary": kind(datum), "degree": 3}
    fitted = skfem.MeshQuad.init_tensor(np.union1d(x, [0.296, 0.304]), x)
    truth = solve(fitted, 5, **options).eigenvalues[3:]
    found = solve(grid("quad", 4), 5, estimate=True, **options)[3:]
    assert abs(found.eigenvalues / truth - 1).max() > 1e-3
    assert_follows(found, truth, 30)
