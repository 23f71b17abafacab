"""The next mesh and degree of `adapt`: layers at the singular sites, and bisection elsewhere.

In 2D the layers become part of the mesh that is bisected. In 3D bisection would undo their long
cells, so a *base* mesh is bisected, and cut into layers anew for each solve.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..base.arrays import Array, Ragged, length, summation
from ..base.machine import memory_limit
from ..equations.problem import Problem
from ..mesh.core import Mesh
from ..refinement.grading import graded
from ..refinement.ridges import cleared, connected
from ..spaces.degrees import Degrees
from .estimate import Estimate
from .layers import Tips, cheapest_degree
from .marking import bulk, refined
from .singularities import Sites, singular_sites

# Marked cells hold this part of the estimate (Dörfler's rule).
BULK = 0.7
# The tips together aim at this part of the tolerance, and the unmarked cells at this one.
_TIPS, _UNMARKED = 0.25, 0.3
# The first layers wait until their sites hold this part of the estimate.
_TELLING = 0.1
# Layers must shrink a tip by this factor, to be worth more than bisection.
_WORTHWHILE = 3
# Around a tip, the indicators can show this part of its error, which goes when it shrinks.
_POLLUTION = 0.03
_LEAST_EXPONENT = 0.05
# For the sake of round-off, a tip's width is at least this part of its distance from the origin,
# and of its length.
_SMALLEST, _THINNEST = 1e-10, 1e-5
# The lowest eigenvalue stays this many times above the scatter of a null space.
_CLEARANCE = 1000
_HIGHEST_DEGREE = {2: 14, 3: 8}
TOO_SMALL = "the cells have become too small for double precision"


class Stop(Exception):
    """Why the mesh cannot be refined further."""


class Freedom(NamedTuple):
    """What the caller has left to `adapt`."""

    degree: bool
    eta: bool


def automatic_eta(degree: int) -> float:
    """With this weak a stabilization all cells err to the same side, so that errors cannot cancel
    by luck and the estimate stays close to the truth.
    """
    return degree + 1.5


class _Decay(NamedTuple):
    """For each site: α; and a tip's error at some radius over (k + 1)², or 0 before any layers."""

    exponents: Array
    errors: Array
    sizes: Array


class _Plan(NamedTuple):
    """`parents` leads from the base to the last base, and `owners` from the mesh to the base."""

    degree: int
    base: Mesh
    parents: Array
    sites: Sites
    mesh: Mesh
    owners: Array


class Refiner:
    def __init__(self, estimate: Estimate, tol: float, budget: int, freedom: Freedom) -> None:
        self.tol, self.budget, self.freedom = tol, budget, freedom
        #: The problem whose estimate `next` expects.
        self.problem = self._base = estimate.problem
        self._owners = np.arange(self.problem.mesh.ncells)
        self._narrowest = _narrowest(estimate)
        self._sites = singular_sites(self.problem, estimate.pencil)
        self._decay = _Decay(self._sites.exponents, *np.zeros((2, len(self._sites.exponents))))

    def next(
        self, estimate: Estimate, error: float, weights: Array
    ) -> tuple[Problem, Array | None]:
        """The next problem, and its cells' parents if the last modes are a good start there."""
        shares, nested = np.nan_to_num(estimate.indicators, posinf=1e30) * weights, self._nested
        degree = self.problem.degrees.face
        # If the budget does not reach to the tolerance, a lesser aim still uses it well.
        for aim in self.tol * 10.0 ** np.arange(max(np.log10(error / self.tol) + 2, 1)):
            decay, due = self._measured(shares, aim)
            plan = self._planned(estimate, shares.sum(axis=1), error, aim, decay, due)
            if not (lack := self._lack(plan)):
                break
            if not due.any():
                raise Stop(lack)
        else:
            raise Stop(lack)
        base, self._decay, self._sites = self._at(plan.degree), decay, plan.sites
        self._base = self.problem = base.refined(plan.base, plan.parents)
        self._owners = np.arange(plan.mesh.ncells)
        if plan.mesh is not plan.base:
            self.problem = self._base.refined(plan.mesh, plan.owners)
            if plan.mesh.dim == 2:
                self._base = self.problem
            else:
                self._owners = plan.owners
        return (
            self.problem,
            plan.parents if nested and plan.mesh is plan.base and plan.degree == degree else None,
        )

    @property
    def _nested(self) -> bool:
        return self._base is self.problem

    def _at(self, degree: int) -> Problem:
        if degree == self._base.degrees.face:
            return self._base
        eta = automatic_eta(degree) if self.freedom.eta else self._base.eta
        return replace(self._base, eta=eta).at(Degrees(self._base.mesh.dim, degree, degree))

    def _lack(self, plan: _Plan) -> str:
        """Why the plan is too large, if it is."""
        last, mesh = self.problem, plan.mesh
        planned = last.at(Degrees(mesh.dim, plan.degree, plan.degree))
        degrees, layout = planned.degrees, planned.layout
        held = last.fixed[last.mesh.on_boundary]
        fixed = held.sum() / max(len(held), 1) * mesh.on_boundary.sum()
        if mesh.ncells * layout.cell_size + (mesh.nfaces - fixed) * layout.face_size > self.budget:
            return f"the next mesh would exceed max_unknowns = {self.budget}"
        # The default budget was set for lower degrees, whose unknowns take less room.
        growth = mesh.ncells / last.mesh.ncells * (degrees.cell_size / last.degrees.cell_size) ** 2
        if (
            self.freedom.degree
            and plan.degree > 5
            and 2 * growth * last.local_bytes > memory_limit()
        ):
            return "the next mesh would not fit in memory"
        return ""

    def _measured(self, shares: Array, aim: float) -> tuple[_Decay, Array]:
        """Which sites are due for more layers, and how their errors decay."""
        sites, mesh, base, last = self._sites, self.problem.mesh, self._base.mesh, self._decay
        layered, on_base = last.errors > 0, summation(self._owners, base.ncells) @ shares
        if not len(layered) or shares.sum(axis=0).max() <= aim / 2:
            return last, np.zeros(len(layered), dtype=bool)
        # The layers of one edge may have cut another, which only the base then has.
        tips, whole = sites.tips(mesh), sites.tips(base)
        errors = np.where(layered, (tips @ shares).max(axis=1), (whole @ on_base).max(axis=1))
        sizes = np.sqrt(np.where(layered, tips @ mesh.measures, whole @ base.measures))
        sizes /= (self.problem.degrees.face + 1) ** 2
        exponents, shrunk = last.exponents.copy(), (errors > 0) & (2 * sizes < last.sizes)
        seen = (
            np.log(errors[shrunk] / last.errors[shrunk])
            / np.log(sizes / np.where(shrunk, last.sizes, 1))[shrunk]
        )
        exponents[shrunk] = np.clip(seen / 2, _LEAST_EXPONENT, sites.exponents[shrunk])
        # Layers that are cut anew can be moved by any amount.
        least = np.where(layered & (not self._nested), 1.3, _WORTHWHILE)
        allowed = _TIPS * aim / max(np.sum(layered | (errors > _TIPS * aim)), 1)
        due = (errors > allowed * least ** (2 * exponents)) & (
            least * self._floors(mesh, tips, sites.least) < 1
        )
        due &= layered | sites.standing_out(base, on_base.sum(axis=1))
        if not layered.any() and errors[due].sum() < _TELLING * shares.sum(axis=0).max():
            due[:] = False
        return _Decay(*np.where(due, (exponents, errors, sizes), last)), due

    def _planned(
        self,
        estimate: Estimate,
        indicators: Array,
        error: float,
        aim: float,
        decay: _Decay,
        due: Array,
    ) -> _Plan:
        problem, base, sites = self.problem, self._base.mesh, self._sites
        degree, parents = problem.degrees.face, np.arange(base.ncells)
        chosen = due if base.dim == 2 else decay.errors > 0
        if (
            due.any()
            and self.freedom.degree
            and _is_plain(problem)
            and not self._decay.errors.any()
        ):
            degree = self._best_degree(estimate, aim, decay, chosen)
        hiding = estimate.resolution_ratio > (degree + 1) / (problem.degrees.face + 1)
        marked = np.unique(self._owners[hiding])
        if degree == problem.degrees.face and (error > self.tol or not len(marked)):
            marked = np.union1d(marked, self._marked(indicators, error, aim, decay, due))
        if (base.diameters[marked] < np.maximum(1e-11 * length(base.centres[marked]), 1e-37)).any():
            raise Stop(TOO_SMALL)
        if len(marked):
            hasty = error > (40 if self._nested else 1.5) * self.tol and not (
                due.any() and self._nested
            )
            on_base = np.bincount(self._owners, indicators) if hasty else None
            finer, parents = refined(base, marked, on_base)
            base, sites = finer, sites.inherited(base, finer, parents)
        if chosen.any() and (ready := cleared(base, sites.of(chosen))):
            base, parents, sites = ready[0], parents[ready[1]], sites.inherited(base, *ready)
            radii = _radii(base, sites, chosen, self._tips(base, sites, chosen, decay, aim), degree)
            if len(radii.values):
                return _Plan(degree, base, parents, sites, *graded(base, radii))
        if not len(marked):
            # No layers could be cut, so the tips must be bisected after all.
            finer, between = refined(base, np.unique(sites.tips(base)[due].indices), None)
            base, parents, sites = finer, parents[between], sites.inherited(base, finer, between)
        return _Plan(degree, base, parents, sites, base, np.arange(base.ncells))

    def _marked(
        self, indicators: Array, error: float, aim: float, decay: _Decay, due: Array
    ) -> Array:
        """Cells of the base, but for the sake of no tip that is due for layers."""
        part = np.clip(1.1 - 0.8 * self.tol / error, 0.3, BULK)
        if not decay.errors.any():
            return bulk(indicators, part)
        problem = self.problem
        rest = indicators * ~self._sites.touching(problem.mesh, due)
        held = rest.sum() / indicators.sum()
        # With no singularity left in it, a cell that is refined loses nearly all of its error.
        left = min(1 - BULK, 3.0**-problem.degrees.face) if _is_plain(problem) else 1 - BULK
        left = max(left * held, min(_UNMARKED * aim / error, BULK), _POLLUTION * (1 - held))
        if held <= left:
            return np.zeros(0, dtype=int)
        return bulk(np.bincount(self._owners, rest), 1 - left / held)

    def _best_degree(self, estimate: Estimate, aim: float, decay: _Decay, chosen: Array) -> int:
        base, degree = self._base.mesh, self.problem.degrees.face
        if not (ready := cleared(base, self._sites.of(chosen))):
            return degree
        (mesh, parents), sites = ready, self._sites.inherited(base, *ready)
        squares, highest = np.empty(base.ncells), estimate.pairs.values.max()
        for batch in estimate.pencil.batches:
            squares[batch.cells] = (highest - batch.dispersion.cutoff) / batch.dispersion.speed
        return cheapest_degree(
            mesh,
            range(degree, max(_HIGHEST_DEGREE[mesh.dim], degree) + 1),
            self._tips(mesh, sites, chosen, decay, aim),
            sites.tips(mesh)[chosen],
            np.maximum(squares, 0)[parents] ** (0.5 / self.problem.layout.derivatives),
            aim,
        )

    def _floors(self, mesh: Mesh, tips: sparse.csr_matrix, widths: Array) -> Array:
        """The least factor by which each tip can shrink, given each one's least width."""
        least = np.maximum(_SMALLEST * length(mesh.centres), self._narrowest)
        if mesh.dim == 3:
            least = np.maximum(least, _THINNEST * mesh.diameters)
        floors = tips.multiply(least).maximum(tips.multiply(widths[:, None]))
        return floors.multiply(1 / mesh.widths).max(axis=1).toarray()[:, 0]

    def _tips(self, mesh: Mesh, sites: Sites, chosen: Array, decay: _Decay, aim: float) -> Tips:
        cells, (exponents, errors, sizes) = sites.tips(mesh)[chosen], np.array(decay)[:, chosen]
        now = errors * (np.sqrt(cells @ mesh.measures) / sizes) ** (2 * exponents)
        floors = self._floors(mesh, cells, sites.least[chosen])
        return Tips(exponents, now * np.count_nonzero(decay.errors) / (_TIPS * aim), floors)


def _is_plain(problem: Problem) -> bool:
    """Whether nothing but the sites can make a mode rough."""
    data = (
        getattr(each, name, 0) for each, _ in problem.conditions for name in ("alpha", "weight")
    )
    functions = any(map(callable, data))
    return not (functions or problem.varies.any() or problem.mesh.is_curved.any())


def _narrowest(estimate: Estimate) -> float:
    """The width of a cell in which round-off would lift a null space near to the modes."""
    pencil, lowest = estimate.pencil, estimate.pairs.values[0]
    if not pencil.null_space:
        return 1e-30
    return float(pencil.mesh.widths.min() * np.sqrt(_CLEARANCE * pencil.null_space.level / lowest))


def _radii(mesh: Mesh, sites: Sites, chosen: Array, tips: Tips, degree: int) -> Ragged:
    """For each vertex. Sites that touch have the radii of the deepest among them."""
    ridges, rows = sites.of(chosen), (np.cumsum(chosen) - 1)[sites.labels[chosen[sites.labels]]]
    order = np.argsort(tips.depths(degree))
    bodies, deepest = connected(ridges), np.zeros(len(ridges), dtype=int)
    np.maximum.at(deepest, bodies, np.argsort(order)[rows])
    of_vertices = np.full(len(mesh.points), len(order))
    of_vertices[ridges] = order[deepest[bodies], None]
    radii = tips.radii(degree)
    return Ragged(np.append(radii.offsets, len(radii.values)), radii.values).take(of_vertices)
