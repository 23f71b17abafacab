"""`SecondOrder`: from an equation's `Terms` to its local matrices.

With R the reconstruction and G the discrete gradient of `spaces/gradient.py`, a cell's stiffness is
the sum of

1. the principal part. For a real, symmetric, scalar diffusion it is (A∇R v, ∇R v)_K, as in the
   paper. For any other tensor C it is (C G v, G v)_K;
2. the paper's stabilization, weighted by the stiffness of the slowest wave across each face;
3. further penalties, in the rare cells that would have false low modes without them;
4. the terms of lower order, with v_K for the value and G v for the gradient.

The mass is (M v_K, v_K)_K. `stiffness.py` has the formula of each part.

Source: the paper is Calo, Cicuttin, Deng and Ern, "Spectral approximation of elliptic operators by
the Hybrid High-Order method", 2019.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ...assembly.batch import Batch, Dispersion
from ...base.arrays import Array, dot, groups, hermitian_part
from ...base.dense import determinant
from ...geometry.curved import pull_back
from ...geometry.slivers import grazing_caps
from ...mesh.core import Mesh
from ...mesh.surface import Surface
from ...spaces import gradient as operators
from ...spaces.elements import Elements
from ...spaces.gradient import Reconstruction
from ..beside_faces import jump_across
from ..conditions import Robin, Sliding, is_clamp
from ..constants import SAFETY
from ..equation import Equation
from ..error_terms import CellTerms, ComputedModes
from ..natural_conditions import robin_alpha
from ..problem import Problem
from . import residual, steepness, stiffness
from .degeneracy import without_capacity
from .ellipticity import least_degree
from .oscillation import oscillation
from .stiffness import Part
from .terms import Terms, is_positive, relative_eigenvalues


class SecondOrder(Equation):
    """An equation in values and first derivatives. A subclass gives its `data` and its `terms`."""

    @abstractmethod
    def terms(self, problem: Problem, cells: Array, points: Array | None) -> Terms:
        """At physical points (cells, n, dim); None is given for cells where nothing varies."""

    @property
    def bends(self) -> bool:
        return self.components(3) > 1

    def refusals(self, mesh: Mesh) -> dict[type, str]:
        refused = super().refusals(mesh)
        del refused[Sliding]
        if mesh.surface:
            refused[Sliding] = "is not for a surface: a plane of symmetry is Neumann()"
        elif self.components(mesh.dim) != mesh.dim or mesh.dim == 1:
            refused[Sliding] = (
                "needs a vector with a component for each axis, in 2D or 3D: for any other "
                "unknown, a plane of symmetry is Neumann()"
            )
        return refused

    def surroundings(self, problem: Problem) -> Array:
        """Whether each cell is a long cap along faces where u = 0; see `stiffness.flattening`."""
        clamped = np.zeros(problem.mesh.nfaces, dtype=bool)
        for condition, faces in problem.conditions:
            clamped[faces] = problem.automatic and is_clamp(condition)
        return grazing_caps(problem.mesh, clamped)

    def mass(self, problem: Problem, cells: Array, points: Array) -> Array:
        return self.terms(problem, cells, points).mass

    def straight_terms(self, problem: Problem, cells: Array, straight: Array | None) -> Terms:
        """At points of the straight cells, and pulled back there."""
        mesh, points = problem.mesh, None
        if straight is not None and problem.varies[cells].any():
            points = mesh.physical(cells, straight)
        terms = self.terms(problem, cells, points)
        if straight is not None and mesh.is_curved[cells].any():
            return terms.pulled_back(*pull_back(mesh, cells, straight))
        return terms.along(mesh.tangents[cells]) if isinstance(mesh, Surface) else terms

    def local_matrices(self, problem: Problem, cells: Array) -> list[Batch]:
        elements = problem.elements(cells)
        terms = self.straight_terms(problem, cells, elements.straight)
        terms = steepness.within_range(elements, terms)
        # Each cell's scheme must not depend on which others share its batch.
        kinds = list(groups(terms.is_diffusion() + 2 * problem.surroundings[cells]))
        if len(kinds) == 1:
            return [self._batch(problem, elements, terms, kinds[0][0] % 2 == 1)]
        return [
            self._batch(problem, problem.elements(cells[own]), terms.take(own), kind % 2 == 1)
            for kind, own in kinds
        ]

    def _batch(self, problem: Problem, elements: Elements, terms: Terms, plain: bool) -> Batch:
        """The local matrices of like cells, in which the equation is a `plain` diffusion or not."""
        if plain:
            terms = Terms(terms.principal.real, terms.reaction, terms.mass)
        weight = terms.positive_mass()
        scheme = self._diffusion if plain else self._general
        reconstruction, parts, speed, slowness = scheme(problem, elements, terms, weight)
        stabilizing = parts[-1].rows
        assert stabilizing is not None
        weakest = speed[:, None, None] * elements.mean(weight)
        penalties = [
            stiffness.penalty_on_components(problem.layout, elements, rows, weakest)
            for rows in self.safeguards(problem, elements, terms, reconstruction)
            if rows is not None
        ]
        parts += map(Part, penalties)
        parts += stiffness.lower_order(problem.layout, elements, terms)
        hermitian, whole = terms.is_hermitian(), stiffness.joined(parts)
        assert whole.rows is not None
        # R is kept for the results. As a view of the stiffness's rows it takes no further memory.
        if parts[0].rows is reconstruction.consistency:
            one_copy = whole.rows[:, : reconstruction.consistency.shape[1]]
            reconstruction = replace(reconstruction, consistency=one_copy)
        cutoffs, sure = terms.cutoffs(abs(weakest[:, 0, 0]))
        masses = steepness.magnitudes(weight)
        mean_cutoff = elements.mean(cutoffs * masses) / elements.mean(masses)
        slow_measure = problem.mesh.measures[elements.cells] * slowness
        return Batch(
            elements.cells,
            elements.faces,
            whole.rows,
            sum(rows.shape[1] for rows in (stabilizing, *penalties)),
            Dispersion(cutoffs.min(axis=1), mean_cutoff, speed, slow_measure),
            whole.remainder,
            *elements.mass_factors(terms.mass, weight),
            reconstruction=reconstruction,
            basis_transform=elements.change,
            hermitian=hermitian,
            coercive=hermitian or _is_coercive(problem, terms),
            above_cutoff=sure and whole.above_cutoff,
        )

    def safeguards(
        self, problem: Problem, elements: Elements, terms: Terms, reconstruction: Reconstruction
    ) -> Iterator[Array | None]:
        """Scalar rows of further stabilization, for cells that would have false low modes."""
        yield steepness.steep_penalty(elements, terms, reconstruction)
        if problem.surroundings[elements.cells[0]]:
            yield stiffness.flattening(elements, reconstruction, problem.eta)

    def _diffusion(
        self, problem: Problem, elements: Elements, terms: Terms, weight: Array
    ) -> tuple[Reconstruction, list[Part], Array, Array]:
        """R; the principal part with the stabilization last; and the waves' speed and slowness."""
        mean = elements.mean(terms.principal)
        reconstruction = elements.reconstruction(mean)
        principal = stiffness.diffusion(elements, terms.principal, mean, reconstruction)
        stabilizing = self.diffusion_stabilization(problem, elements, reconstruction, mean)
        speeds = mean / elements.mean(weight).real
        speed = np.einsum("cii->c", speeds) / problem.mesh.dim
        return reconstruction, [principal, Part(stabilizing)], speed, determinant(speeds) ** -0.5

    def _general(
        self, problem: Problem, elements: Elements, terms: Terms, weight: Array
    ) -> tuple[Reconstruction, list[Part], Array, Array]:
        """As `_diffusion`, for any other principal part. R is then that of the Laplacian."""
        dim, principal, mass = problem.mesh.dim, *map(elements.mean, (terms.principal, weight))
        axes = np.broadcast_to(np.eye(dim), (len(mass), dim, dim))
        reconstruction = elements.reconstruction(axes)
        penalty = problem.penalty(elements.cells, elements.faces, elements.normals)
        parts, layout = self.principal_parts(problem, elements, terms), problem.layout
        last = stiffness.stabilization(layout, elements, reconstruction, principal, mass, penalty)
        speeds = stiffness.wave_speeds(principal, mass, axes)[0]
        slowness = (speeds**-0.5).prod(axis=1).sum(axis=1)
        return reconstruction, [*parts, last], speeds[..., -1].mean(axis=1), slowness

    def diffusion_stabilization(
        self, problem: Problem, elements: Elements, reconstruction: Reconstruction, mean: Array
    ) -> Array:
        """Rows of Σ_F (η/h) n·An ‖S v‖²_F, for the mean A of the diffusion in each cell."""
        normals = elements.normals
        across = dot(normals @ mean, normals)
        tau = problem.penalty(elements.cells, elements.faces, normals) * across
        return operators.stabilize(problem.degrees, elements.traces, reconstruction, tau)

    def principal_parts(self, problem: Problem, elements: Elements, terms: Terms) -> list[Part]:
        """(C G v, G v)_K."""
        gradient = stiffness.gradient(problem.layout, elements)
        return [stiffness.weighted_square(elements, terms.principal, gradient)]

    def cell_terms(self, computed: ComputedModes) -> CellTerms:
        """Those of `residual.py` and `oscillation.py`."""
        problem, squares = computed.problem, computed.wavenumber_powers
        errors = computed.per_mode(partial(residual.residuals, computed))
        errors += residual.contacts(computed)
        terms_at = partial(self.straight_terms, problem)
        domain = problem.team.sum(problem.mesh.measures.sum())
        with problem.team.together():
            varying, mean_squares, ratios = oscillation(computed, terms_at, domain)
        # A cell is in a wall from half the rate of decay that its polynomials could still follow.
        walls = -squares > residual.wall_heights(problem, slice(None)) / 4
        squares = np.where(problem.varies & (squares > 0), mean_squares, squares)
        return CellTerms(SAFETY * errors, SAFETY * varying, walls, squares, ratios)

    def void_faces(self, problem: Problem, faces: Array) -> Array:
        return without_capacity(problem.mesh, partial(self.terms, problem), faces)

    def differs(self, problem: Problem, faces: Array) -> Array:
        """A form may read x itself, so the terms are compared rather than the data."""
        return jump_across(problem.mesh, faces, lambda *where: self.terms(problem, *where)[:3])

    def too_coarse(self, problem: Problem) -> Array:
        """Where a negative α would overcome the stiffness of a face, leaving no lowest mode."""
        mesh, found = problem.mesh, [np.zeros(0, dtype=int)]
        for condition, faces in problem.conditions:
            if isinstance(condition, Robin) and len(faces):
                cells = mesh.face_cells[faces, 0]
                points = mesh.physical(cells, mesh.face_centres[faces, None])
                alpha = hermitian_part(robin_alpha(problem, condition, points)[:, 0])
                centres = mesh.physical(cells, mesh.centres[cells, None])
                terms = steepness.with_some_mass(self.terms(problem, cells, centres))
                normals = (mesh.face_vectors[faces] / mesh.face_measures[faces, None])[:, None]
                mass = terms.positive_mass()[:, 0]
                speed = stiffness.wave_speeds(terms.principal[:, 0], mass, normals)[0][:, 0, -1]
                pull = -relative_eigenvalues(alpha, mass)[:, 0]
                found.append(cells[pull * mesh.diameters[cells] > speed * problem.eta / 2])
        return np.unique(np.concatenate(found))


def _is_coercive(problem: Problem, terms: Terms) -> bool:
    """Whether the Hermitian parts of the stiffness and the mass have a lowest eigenvalue."""
    tensors = terms.principal.reshape(-1, *terms.principal.shape[2:])
    stable = least_degree(tensors, problem.mesh.dim).max() <= problem.degrees.face
    return bool(stable) and is_positive(hermitian_part(terms.mass))
