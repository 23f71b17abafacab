"""The local matrices of a problem, batch by batch."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..base.arrays import BATCH_NUMBERS, Array, batches, dot, groups, transposed
from ..base.dense import determinant, gram, inverse_cholesky
from ..base.errors import place, warn
from ..base.machine import in_threads
from ..element import operators
from ..element.operators import Reconstruction
from ..element.quadrature import simplex_rule
from ..element.simplex import simplex_neumann_problem, simplex_traces
from ..equations.conditions import Robin
from ..equations.problem import Problem
from ..equations.projections import data_order, face_masses
from ..mesh.curved import pull_back
from ..mesh.integration import Rule, cell_rule, polytope_traces

# Well-shaped cells stay below 10 at any degree; a simplex of aspect ratio 35 reaches this.
_MOST_CANCELLATION = 300

# (problem, cells, faces, normals, traces, reconstruction, mean diffusion) -> stabilizing rows
Stabilization = Callable[[Problem, Array, Array, Array, Array, Reconstruction, Array], Array]


@dataclass(frozen=True, eq=False)
class Batch:
    """Like cells with a_K(v, v) = |rows v|² + v·extra v, and b_K(v, v) = |mass_rootᵀ v_K|².

    The stiffness is kept as a sum of squares because a Rayleigh quotient in this form loses no
    digits on fine meshes. `extra` covers the leading unknowns: the cell's, or all of them.
    """

    cells: Array
    faces: Array
    rows: Array
    stabilizing: Array  # the last of the rows
    extra: Array | None
    mass_root: Array | None
    reconstruction: Reconstruction
    change: Array | None
    speed: Array  # in each cell a typical A/ρ,
    ratio: Array  # and the least V/ρ
    slow_measure: float  # the integral of det(A/ρ)^(−½)
    negative_robin: bool

    def stiffness(self) -> Array:
        matrices = gram(self.rows)
        if self.extra is not None:
            size = self.extra.shape[1]
            matrices[:, :size, :size] += self.extra
        return matrices

    def mass(self, size: int) -> Array:
        root = self.mass_root
        return np.eye(size)[None] if root is None else root @ transposed(root)

    def apply(self, unknowns: Array) -> Array:
        """The local stiffness times unknowns (cells, size, n)."""
        result = transposed(self.rows) @ (self.rows @ unknowns)
        if self.extra is not None:
            size = self.extra.shape[1]
            result[:, :size] += self.extra @ unknowns[:, :size]
        return result

    def unweighted(self, weighted: Array) -> Array:
        """Cell unknowns v_K from mass_rootᵀ v_K."""
        if self.mass_root is None:
            return weighted
        return transposed(inverse_cholesky(self.mass(weighted.shape[1]))) @ weighted

    def weighted_load(self, load: Array) -> Array:
        """A right side on the cell unknowns, for the unknowns mass_rootᵀ v_K."""
        return load if self.mass_root is None else inverse_cholesky(self.mass(load.shape[1])) @ load


def paper_stabilization(
    problem: Problem,
    cells: Array,
    faces: Array,
    normals: Array,
    traces: Array,
    reconstruction: Reconstruction,
    diffusion: Array,
) -> Array:
    tau = problem.penalty(cells, faces, normals) * dot(normals @ diffusion, normals)
    return operators.stabilize(problem.degrees, traces, reconstruction, tau)


def local_batches(
    problem: Problem, stabilization: Stabilization = paper_stabilization
) -> list[Batch]:
    """The operators of this rank's cells."""
    mesh, degrees = problem.mesh, problem.degrees
    sampled = mesh.is_curved | problem.has_functions
    robin = mesh.cell_faces.reduce(np.logical_or, problem.robin[mesh.cell_faces.values])
    labels = (
        16 * mesh.cell_faces.sizes + 8 * mesh.is_simplex + 4 * mesh.is_curved + 2 * sampled + robin
    )
    work = []
    for _, cells in groups(labels):
        nfaces, simplex = mesh.cell_faces.sizes[cells[0]], mesh.is_simplex[cells[0]]
        unknowns = degrees.cell_size + nfaces * degrees.face_size
        points = len(simplex_rule(mesh.dim, data_order(degrees))[1]) * (1 if simplex else nfaces)
        numbers = (
            points * degrees.reconstruction_size / 4 if sampled[cells[0]] or not simplex else 0
        )
        # A few cells at a time share one pass over the reference tensors, however large they are.
        numbers = max(min(unknowns**2, BATCH_NUMBERS / 4), numbers)
        work += [cells[batch] for batch in batches(len(cells), numbers)]

    def build(cells: Array) -> Batch:
        return _build(problem, cells, bool(sampled[cells[0]]), stabilization)

    if not mesh.is_simplex.all():
        _warn_of_outside_samples(problem, sampled)
    # The first batch fills the mesh's caches, and users' functions need not be thread-safe.
    alone = len(work) if problem.has_functions.any() or robin.any() else 1
    return [build(cells) for cells in work[:alone]] + in_threads(build, work[alone:])


def _warn_of_outside_samples(problem: Problem, sampled: Array) -> None:
    pieces = problem.mesh.pieces
    cells = pieces.simplices.owners[pieces.signs < 0]
    if sampled[cells].any():
        centre = place(problem.mesh.centres[cells[np.argmax(sampled[cells])]])
        warn(
            f"the polyhedron at {centre} is not star-shaped, so coefficient functions are also "
            "sampled outside it: give a coefficient that jumps by cell or by subdomain"
        )


def sampled_coefficients(
    problem: Problem, cells: Array, straight: Array | None
) -> tuple[Array, Array, Array]:
    """A, V and ρ at points of the straight cells, pulled back there; with no points, constants."""
    mesh = problem.mesh
    points = None if straight is None else mesh.physical(cells, straight)
    diffusion, potential, density = (
        each(cells, points) for each in (problem.diffusion, problem.potential, problem.density)
    )
    if straight is None or not mesh.is_curved[cells].any():
        return diffusion, potential, density
    stretch, inverse = pull_back(mesh, cells, straight)
    diffusion = stretch[..., None, None] * (inverse @ diffusion @ transposed(inverse))
    return diffusion, stretch * potential, stretch * density


def _build(problem: Problem, cells: Array, sampled: bool, stabilization: Stabilization) -> Batch:
    mesh, degrees = problem.mesh, problem.degrees
    faces, normals = mesh.outward(cells)
    simplex, rule = mesh.is_simplex[cells[0]], None
    if sampled or not simplex:
        order = data_order(degrees) if sampled else 2 * degrees.face + 2
        rule = cell_rule(mesh, cells, degrees.face + 1, order)
    points = rule.points if rule and sampled else None
    diffusion, potential, density = sampled_coefficients(problem, cells, points)
    varies = diffusion.shape[1] > 1
    mean = diffusion[:, 0]
    if rule and varies:
        shares = abs(rule.weights) / abs(rule.weights).sum(axis=1, keepdims=True)
        mean = np.einsum("cq,cqij->cij", shares, diffusion)

    if rule and rule.change is not None:
        traces = polytope_traces(mesh, cells, faces, degrees.face, rule.change)
    else:
        ratios = mesh.face_measures[faces] / mesh.measures[cells, None]
        traces = simplex_traces(degrees, ratios)
    if simplex and not varies:
        sides = simplex_neumann_problem(degrees, mesh.frames.axes[cells], ratios, mean)
    else:
        gradient, discrete = operators.gradients(degrees, traces, normals)
        sides = operators.neumann_problem(gradient, discrete, mean)
    try:
        reconstruction = operators.reconstruct(*sides)
    except np.linalg.LinAlgError:
        cell = cells[np.argmin(mesh.measures[cells] / mesh.diameters[cells] ** mesh.dim)]
        raise ValueError(
            f"the cell at {place(mesh.centres[cell])} is too thin, or the diffusion near it too "
            "anisotropic, for double precision"
        ) from None
    thin = np.flatnonzero(operators.cancellation(sides[0], reconstruction) > _MOST_CANCELLATION)
    if len(thin):
        slopes = operators.gradients(degrees, traces[thin], normals[thin])
        redone = operators.reconstruct_by_qr(*slopes, mean[thin])
        reconstruction.inverse[thin] = redone.inverse
        reconstruction.consistency[thin] = redone.consistency
    stabilizing = stabilization(problem, cells, faces, normals, traces, reconstruction, mean)

    consistency, terms = reconstruction.consistency, []
    if rule and varies:
        theta, excess = operators.varying_diffusion(
            discrete, rule.values, rule.weights, diffusion, mean
        )
        rows = np.concatenate(
            [np.sqrt(theta)[:, None, None] * consistency, excess, stabilizing], axis=1
        )
    else:
        rows = np.concatenate([consistency, stabilizing], axis=1)
        reconstruction = replace(
            reconstruction, consistency=rows[:, : consistency.shape[1]]
        )  # one copy
    negative_robin = False
    if problem.robin[faces].any():
        terms.append(_robin_term(problem, faces))
        negative_robin = bool(np.einsum("cii->ci", terms[-1]).min() < 0)
    if potential.any():
        terms.append(_cell_mass(rule, potential, degrees.cell_size))
    for term in terms[1:]:
        terms[0][:, : term.shape[1], : term.shape[1]] += term
    unit_mass = (density == 1).all()
    speeds = mean / density.mean(axis=1)[:, None, None]
    return Batch(
        cells,
        faces,
        rows,
        rows[:, -stabilizing.shape[1] :],
        terms[0] if terms else None,
        None if unit_mass else np.linalg.cholesky(_cell_mass(rule, density, degrees.cell_size)),
        reconstruction,
        rule.change if rule else None,
        np.einsum("cii->c", speeds) / mesh.dim,
        (potential / density).min(axis=1),
        float(mesh.measures[cells] @ determinant(speeds) ** -0.5),
        negative_robin,
    )


def _cell_mass(rule: Rule | None, coefficient: Array, size: int) -> Array:
    if rule is None or coefficient.shape[1] == 1:
        return coefficient[..., None] * np.eye(size)
    return operators.weighted_mass(rule.values[..., :size], rule.weights * coefficient)


def _robin_term(problem: Problem, faces: Array) -> Array:
    """(α v_F, w_F)_F as local matrices."""
    degrees = problem.degrees
    size = degrees.cell_size + faces.shape[1] * degrees.face_size
    term = np.zeros((len(faces), size, size))
    for condition, own in problem.conditions:
        if isinstance(condition, Robin):
            cells, slots = np.nonzero(np.isin(faces, own))
            unknowns = (
                degrees.cell_size + degrees.face_size * slots[:, None] + range(degrees.face_size)
            )
            term[cells[:, None, None], unknowns[:, :, None], unknowns[:, None, :]] = face_masses(
                problem.mesh, degrees, faces[cells, slots], "the Robin alpha", condition.alpha
            )
    return term
