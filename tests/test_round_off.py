"""The safeguards against round-off follow the condition number, whatever the equation."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hho_skfem as hho

MESH = hho.meshes.square(8)


def lowest(contrast, **options):
    """With a stiff inclusion, whose eigenvalues hardly change once it is nearly rigid."""
    diffusion = np.where((abs(MESH.centres - 0.5) < 0.25).all(axis=0), contrast, 1)
    return hho.eigensolve(MESH, 1, degree=3, diffusion=diffusion, **options).eigenvalues


@pytest.mark.parametrize("contrast", [1e10, 1e11])
def test_a_huge_contrast_keeps_its_digits(contrast):
    assert_allclose(lowest(contrast), lowest(1e7), rtol=1e-6)


@pytest.mark.parametrize("contrast", [1e9, 1e10, 1e11])
def test_with_losses_it_keeps_them_or_says_so(contrast):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        error = abs(lowest(contrast, potential=1j) / (lowest(1e7) + 1j) - 1)
    assert error < 2e-6 or "round-off" in str(caught[0].message)
