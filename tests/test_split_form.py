"""A pencil with terms f(λ)Aᵢ on all local unknowns. No public equation has any."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hho_skfem as hho
from hho_skfem.api.eigenproblem import problem_of
from hho_skfem.assembly.batch import SplitTerm
from hho_skfem.assembly.condensation import Condensed
from hho_skfem.equations.scalar import Scalar


class Dispersive(Scalar):
    """(1 − λ²/1000) a(u, v) = λ b(u, v), whose second term has face unknowns."""

    def local_matrices(self, problem, cells):
        return [
            replace(each, split_terms=(SplitTerm(lambda z: -(z**2) / 1000, each.stiffness()),))
            for each in super().local_matrices(problem, cells)
        ]


PROBLEM = hho.Eigenproblem(
    hho.meshes.square(2), degree=7, equation=Dispersive(), boundary=hho.Periodic([1, 2])
)


def test_condensation_at_a_shift_counts_the_nonlinear_eigenvalues_below_it():
    pencil = problem_of(PROBLEM).pencil()

    def below(shift):
        condensed = Condensed(pencil, shift)
        faces = np.linalg.eigvalsh(condensed.matrix.assembled().toarray())
        return condensed.negatives + np.sum(faces < 0)

    # Each plane wave, with μ = |k + G|², has the positive root of μ λ²/1000 + λ − μ.
    waves = np.array([5, 1 + (2 - 2 * np.pi) ** 2, 4 + (1 - 2 * np.pi) ** 2])
    for count, root in enumerate((np.sqrt(1 + waves**2 / 250) - 1) * 500 / waves):
        assert_allclose([below(root - 1e-5), below(root + 1e-5)], [count, count + 1])


def test_the_linear_eigensolvers_do_not_pass_over_them():
    with pytest.raises(ValueError, match="linear in λ"):
        PROBLEM.solve()
