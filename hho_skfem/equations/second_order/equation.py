"""`SecondOrder`: from an equation's `Terms` to its local matrices."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...assembly.batch import Batch, Dispersion
from ...base.arrays import Array, adjoint, dot, hermitian_part, real_if_exact
from ...base.dense import determinant, inverse_cholesky, is_hermitian
from ...geometry.curved import pull_back
from ...mesh.surface import Surface
from ...polynomials.piecewise import Piecewise
from ...spaces import gradient as operators
from ...spaces.elements import Elements
from ...spaces.gradient import Reconstruction
from ..conditions import Robin, Sliding
from ..equation import Equation, Indicators
from ..problem import Problem
from . import boundary, estimator, steepness, stiffness
from .boundary_error import RobinFaces
from .ellipticity import least_degree
from .oscillation import Sampler
from .slips import differs, faceted_sliding, without_capacity
from .stiffness import Part
from .terms import Terms, is_positive, relative_eigenvalues

# No mode hides in a cell with a smaller κ width/(k + 1), and a smaller h²κ² that polynomials miss.
_MOST_WAVES, _MOST_UNSEEN = 0.7, 0.15


class SecondOrder(Equation):
    """Where the equation is the paper's, so is the scheme. Any other has G v for ∇R v."""

    @abstractmethod
    def terms(self, problem: Problem, cells: Array, points: Array | None) -> Terms:
        """At physical points (cells, n, dim); None is given for cells where nothing varies."""

    def check(self, problem: Problem) -> None:
        dim = problem.mesh.dim
        if problem.has(Sliding) and problem.mesh.surface:
            raise ValueError("Sliding() is not for a surface: a plane of symmetry is Neumann()")
        if problem.has(Sliding) and (problem.components != dim or dim == 1):
            raise ValueError(
                "Sliding() needs a vector with a component for each axis, in 2D or 3D: for any "
                "other unknown, a plane of symmetry is Neumann()"
            )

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
        terms = steepness.tempered(elements, self.straight_terms(problem, cells, elements.straight))
        plain = terms.is_diffusion()
        if plain.any() and not plain.all():
            # Each cell's scheme must not depend on which others share its batch.
            return [
                self._batch(problem, problem.elements(cells[own]), terms.take(own), kind)
                for kind, own in ((True, plain), (False, ~plain))
            ]
        return [self._batch(problem, elements, terms, bool(plain[0]))]

    def _batch(self, problem: Problem, elements: Elements, terms: Terms, plain: bool) -> Batch:
        if plain:
            terms = Terms(terms.principal.real, terms.reaction, terms.mass)
        weight = terms.positive_mass()
        scheme = self._diffusion if plain else self._general
        reconstruction, parts, speed, slowness = scheme(problem, elements, terms, weight)
        stabilizing = parts[-1].rows
        assert stabilizing is not None
        weakest = speed[:, None, None] * elements.mean(weight)
        guards = [
            stiffness.penalty_on_components(problem.layout, elements, rows, weakest)
            for rows in self.safeguards(problem, elements, terms, reconstruction)
            if rows is not None
        ]
        parts += map(Part, guards)
        parts += stiffness.lower_order(problem.layout, elements, terms)
        hermitian, constrained = terms.is_hermitian(), problem.constrained[elements.faces].any()
        if constrained:
            springs, symmetric = boundary.robin(problem, elements.faces)
            parts, hermitian = [*parts, springs], hermitian and symmetric
        whole = stiffness.joined(parts)
        if constrained and problem.has(Sliding):
            whole = boundary.with_sliding(problem, elements.faces, whole)
        assert whole.rows is not None
        if parts[0].rows is reconstruction.consistency:
            one_copy = whole.rows[:, : reconstruction.consistency.shape[1]]
            reconstruction = replace(reconstruction, consistency=one_copy)
        cutoffs, sure = terms.cutoffs(abs(weakest[:, 0, 0]))
        masses = steepness.sizes(weight)
        mean_cutoff = elements.mean(cutoffs * masses) / elements.mean(masses)
        return Batch(
            elements.cells,
            elements.faces,
            whole.rows,
            whole.extra,
            *_mass_factors(elements, terms.mass, weight),
            sum(rows.shape[1] for rows in (stabilizing, *guards)),
            reconstruction,
            elements.change,
            Dispersion(
                cutoffs.min(axis=1),
                mean_cutoff,
                speed,
                problem.mesh.measures[elements.cells] * slowness,
            ),
            hermitian,
            hermitian or _is_coercive(problem, terms),
            sure and whole.above_cutoff,
            boundary.steklov(problem, elements.faces, abs(weakest[:, 0, 0])),
        )

    def safeguards(
        self, problem: Problem, elements: Elements, terms: Terms, reconstruction: Reconstruction
    ) -> Iterator[Array | None]:
        """Scalar rows of further stabilization, for cells that would have false low modes."""
        yield steepness.steep_rows(elements, terms, reconstruction)
        if problem.grazing[elements.cells[0]]:
            yield stiffness.flattening(elements, reconstruction, problem.eta)

    def _diffusion(
        self, problem: Problem, elements: Elements, terms: Terms, weight: Array
    ) -> tuple[Reconstruction, list[Part], Array, Array]:
        """R; the principal part with the stabilization last; and the waves' speed and slowness."""
        mean = elements.mean(terms.principal)
        reconstruction = elements.reconstruction(mean)
        parts = [
            stiffness.diffusion(elements, terms.principal, mean, reconstruction),
            Part(self.diffusion_stabilization(problem, elements, reconstruction, mean)),
        ]
        speeds = mean / elements.mean(weight).real
        speed = np.einsum("cii->c", speeds) / problem.mesh.dim
        return reconstruction, parts, speed, determinant(speeds) ** -0.5

    def _general(
        self, problem: Problem, elements: Elements, terms: Terms, weight: Array
    ) -> tuple[Reconstruction, list[Part], Array, Array]:
        """As `_diffusion`."""
        dim, principal, mass = problem.mesh.dim, *map(elements.mean, (terms.principal, weight))
        axes = np.broadcast_to(np.eye(dim), (len(mass), dim, dim))
        reconstruction = elements.reconstruction(axes)
        penalty = problem.penalty(elements.cells, elements.faces, elements.normals)
        parts = [
            *self.principal_parts(problem, elements, terms),
            stiffness.stabilization(
                problem.layout, elements, reconstruction, principal, mass, penalty
            ),
        ]
        speeds = stiffness.wave_speeds(principal, mass, axes)[0]
        slowness = (speeds**-0.5).prod(axis=1).sum(axis=1)
        return reconstruction, parts, speeds[..., -1].mean(axis=1), slowness

    def diffusion_stabilization(
        self, problem: Problem, elements: Elements, reconstruction: Reconstruction, mean: Array
    ) -> Array:
        """The paper's."""
        normals = elements.normals
        tau = problem.penalty(elements.cells, elements.faces, normals) * dot(
            normals @ mean, normals
        )
        return operators.stabilize(problem.degrees, elements.traces, reconstruction, tau)

    def principal_parts(self, problem: Problem, elements: Elements, terms: Terms) -> list[Part]:
        """(C G v, G v)_K."""
        gradient = stiffness.gradient(problem.layout, elements)
        return [stiffness.weighted_square(elements, terms.principal, gradient)]

    def indicators(
        self,
        problem: Problem,
        eigenvalues: Array,
        unknowns: Sequence[tuple[Batch, Array]],
        reconstruction: Piecewise,
    ) -> Indicators:
        mesh, k = problem.mesh, problem.degrees.face
        shares, weakest, squares = estimator.residual_shares(problem, eigenvalues, unknowns)
        shares += estimator.jump_shares(problem, reconstruction, weakest)
        shares += estimator.contact_shares(problem, reconstruction, weakest)
        domain = problem.team.sum(mesh.measures.sum())
        with problem.team.together():
            sampler = Sampler(problem, self.straight_terms, eigenvalues, reconstruction, weakest)
            rough, sampled, unseen, _, unsearched = sampler.oscillation(domain)
            robin = RobinFaces(problem, eigenvalues, reconstruction, weakest)
        rough += robin.shares
        walls = -squares > estimator.wall_heights(problem, np.arange(mesh.ncells)) / 4
        # A negative α binds waves on the boundary, unless the potential there is too high.
        squares = np.where(problem.varies & (squares > 0), sampled, squares) + robin.pull**2
        waves = np.sqrt(np.maximum(squares, 0)) * mesh.widths / (k + 1)
        wells = unseen * mesh.measures ** (2 / mesh.dim)
        hiding = np.maximum(waves / _MOST_WAVES, wells / _MOST_UNSEEN)
        hiding = np.maximum(hiding, 2 * unsearched)
        return Indicators(
            estimator.SAFETY * (shares + rough), estimator.SAFETY * rough, walls, hiding
        )

    def void_faces(self, problem: Problem, faces: Array) -> Array:
        return without_capacity(problem, self.terms, faces)

    def differs(self, problem: Problem, faces: Array) -> Array:
        return differs(problem, self.terms, faces)

    def slips(self, problem: Problem) -> list[str]:
        return [faceted_sliding(problem)] if problem.has(Sliding) else []

    def too_coarse(self, problem: Problem) -> Array:
        """Where a negative α would overcome the stiffness of a face, leaving no lowest mode."""
        mesh, found = problem.mesh, [np.zeros(0, dtype=int)]
        for condition, faces in problem.conditions:
            if isinstance(condition, Robin) and len(faces):
                cells = mesh.face_cells[faces, 0]
                points = mesh.physical(cells, mesh.face_centres[faces, None])
                alpha = hermitian_part(boundary.robin_alpha(problem, condition, points)[:, 0])
                centres = mesh.physical(cells, mesh.centres[cells, None])
                terms = steepness.with_some_mass(self.terms(problem, cells, centres))
                normals = (mesh.face_vectors[faces] / mesh.face_measures[faces, None])[:, None]
                mass = terms.positive_mass()[:, 0]
                speed = stiffness.wave_speeds(terms.principal[:, 0], mass, normals)[0][:, 0, -1]
                pull = -relative_eigenvalues(alpha, mass)[:, 0]
                found.append(cells[pull * mesh.diameters[cells] > speed * problem.eta / 2])
        return np.unique(np.concatenate(found))


def _mass_factors(
    elements: Elements, mass: Array, weight: Array
) -> tuple[Array | None, Array | None]:
    """Z and J of a `Batch`."""
    size = elements.degrees.cell_size
    if (mass == np.eye(mass.shape[-1])).all():
        return None, None
    positive = elements.mass(real_if_exact(weight), size, size)
    if is_hermitian(mass).all():
        return np.linalg.cholesky(positive), None
    inverse = inverse_cholesky(positive)
    factor = inverse @ elements.mass(mass, size, size) @ adjoint(inverse)
    return np.linalg.cholesky(positive), factor


def _is_coercive(problem: Problem, terms: Terms) -> bool:
    tensors = terms.principal.reshape(-1, *terms.principal.shape[2:])
    stable = least_degree(tensors, problem.mesh.dim).max() <= problem.degrees.face
    return bool(stable) and is_positive(hermitian_part(terms.mass))
