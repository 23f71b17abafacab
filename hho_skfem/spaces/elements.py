"""A batch of like cells as HHO elements: their geometry, with the scalar operators on it."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..base.arrays import Array, adjoint, hermitian_part, real_if_exact
from ..base.dense import inverse_cholesky, is_hermitian
from ..base.errors import place
from ..geometry.curved import pull_back
from ..geometry.integration import Rule, cell_rule, polytope_traces
from ..mesh.core import Mesh
from . import gradient as operators
from .constants import MOST_CANCELLATION
from .degrees import Degrees
from .gradient import Reconstruction
from .projections import mean
from .simplex import simplex_neumann_problem, simplex_traces


class Elements:
    """Cells that are alike in shape, and are all curved or all straight.

    They are *sampled* if they are curved, or if the equation `varies` inside them. Their rule is
    then fine enough for functions that are not polynomials. *Samples* have the shape
    (cells, points, ...), with one point if they are constant in each cell.
    """

    def __init__(self, mesh: Mesh, degrees: Degrees, cells: Array, varies: bool = False) -> None:
        self.mesh, self.degrees, self.cells = mesh, degrees, cells
        self.sampled = bool(varies or mesh.is_curved[cells[0]])
        self.faces, self.normals = mesh.outward(cells)
        self.simplex = bool(mesh.is_simplex[cells[0]])

    @cached_property
    def rule(self) -> Rule:
        """A quadrature rule, with the orthonormal basis of the reconstruction's degree."""
        degree = self.degrees.reconstruction
        order = self.degrees.sampling_order if self.sampled else 2 * degree
        return cell_rule(self.mesh, self.cells, degree, order)

    @property
    def change(self) -> Array | None:
        """`Rule.change`, without building a rule on simplices."""
        return None if self.simplex else self.rule.change

    @cached_property
    def straight(self) -> Array | None:
        """The rule's points in the straight cells, if these are sampled."""
        return self.rule.points if self.sampled else None

    @property
    def physical(self) -> Array | None:
        """The same points in the true cells."""
        return None if self.straight is None else self.mesh.physical(self.cells, self.straight)

    @cached_property
    def curvature(self) -> tuple[Array, Array] | None:
        """det J and J⁻¹ at the rule's points, if the cells are curved."""
        curved = self.mesh.is_curved[self.cells].any()
        return pull_back(self.mesh, self.cells, self.rule.points) if curved else None

    @cached_property
    def face_ratios(self) -> Array:
        """(cells, faces): |F|/|K|."""
        return self.mesh.face_measures[self.faces] / self.mesh.measures[self.cells, None]

    @cached_property
    def traces(self) -> Array:
        """The T of `gradient.py`, as (cells, faces, face polynomials, cell polynomials)."""
        if self.change is None:
            return simplex_traces(self.degrees, self.face_ratios)
        return polytope_traces(self.mesh, self.cells, self.faces, self.degrees.face, self.change)

    @cached_property
    def gradients(self) -> tuple[Array, Array]:
        """∇ of the basis, and the discrete gradient G; see `gradient.gradients`."""
        return operators.gradients(self.degrees, self.traces, self.normals)

    def reconstruction(self, metric: Array) -> Reconstruction:
        """R, whose gradient is nearest to G in a symmetric metric (cells, dim, dim)."""
        mesh, degrees, cells = self.mesh, self.degrees, self.cells
        if self.simplex:
            axes = mesh.in_axes(cells, mesh.frames.axes[cells])
            sides = simplex_neumann_problem(degrees, axes, self.face_ratios, metric)
        else:
            sides = operators.neumann_problem(*self.gradients, metric)
        try:
            result = operators.reconstruct(*sides)
        except np.linalg.LinAlgError:
            cell = cells[np.argmin(mesh.measures[cells] / mesh.diameters[cells] ** mesh.dim)]
            raise ValueError(
                f"the cell at {place(mesh.centres[cell])} is too thin, or the diffusion near it "
                "too anisotropic, for double precision"
            ) from None
        thin = np.flatnonzero(operators.cancellation(sides[0], result) > MOST_CANCELLATION)
        if len(thin):
            slopes = operators.gradients(degrees, self.traces[thin], self.normals[thin])
            redone = operators.reconstruct_by_qr(*slopes, metric[thin])
            result.inverse[thin], result.consistency[thin] = redone.inverse, redone.consistency
        return result

    def mean(self, samples: Array) -> Array:
        """Over each cell. For a constant no rule is built, which simplices otherwise never need."""
        return samples[:, 0] if samples.shape[1] == 1 else mean(self.rule, samples)

    def mass(self, samples: Array, tests: int, trials: int) -> Array:
        """(M_ij φ_b, φ_a) for matrices M, a < tests and b < trials, at ((i, a), (j, b))."""
        count, points, rows, columns = samples.shape
        if points == 1:
            blocks = samples[:, 0, :, None, :, None] * np.eye(tests, trials)[:, None]
        else:
            blocks = np.zeros((count, rows, tests, columns, trials), samples.dtype)
            values, weights = self.rule.values, self.rule.weights
            for i, j in np.argwhere(samples.any(axis=(0, 1))):
                weighted = (weights * samples[..., i, j])[..., None] * values[..., :trials]
                blocks[:, i, :, j] = values[..., :tests].swapaxes(1, 2) @ weighted
        return blocks.reshape(count, rows * tests, columns * trials)

    def factors(
        self, samples: Array, size: int, positive: Array | None = None
    ) -> tuple[Array, Array | None]:
        """Z and J such that Z J Zᴴ is `mass(samples, size, size)`, with Z lower triangular.

        Z Zᴴ is the mass of the `positive` samples, by default the Hermitian part, and J is None if
        that is all. For constant samples these are the small factors of the samples themselves,
        which `times` applies.
        """

        def matrices(of: Array) -> Array:
            return of[:, 0] if of.shape[1] == 1 else self.mass(of, size, size)

        if is_hermitian(samples).all():
            return np.linalg.cholesky(matrices(samples)), None
        positive = hermitian_part(samples) if positive is None else positive
        definite = matrices(real_if_exact(positive))
        inverse = inverse_cholesky(definite)
        return np.linalg.cholesky(definite), inverse @ matrices(samples) @ adjoint(inverse)

    def mass_factors(
        self, samples: Array, positive: Array | None = None
    ) -> tuple[Array | None, Array | None]:
        """The `mass_root` and `mass_factor` of a `Batch`, for samples of the density."""
        if (samples == np.eye(samples.shape[-1])).all():
            return None, None
        size = self.degrees.cell_size
        root, factor = self.factors(samples, size, positive)
        if samples.shape[1] > 1:
            return root, factor
        factor = None if factor is None else self.mass(factor[:, None], size, size)
        return self.mass(root[:, None], size, size), factor


def times(factors: Array, rows: Array) -> Array:
    """Either kind of `Elements.factors` times an operator (cells, components · size, unknowns)."""
    products = factors @ rows.reshape(len(rows), factors.shape[2], -1)
    return products.reshape(len(rows), -1, rows.shape[-1])
