"""The next mesh and degree of `adapt`: geometric layers at singularities, and bisection elsewhere.

A *site* is a corner in 2D, or an edge in 3D, at which modes may be singular, and its *tip* is the
cells that touch it. Bisection only halves a tip in each step. Cutting it into geometric layers
reaches the tolerance at once, with few cells of high degree (B. Guo and I. Babuška, "The h-p
version of the finite element method", 1986). How the two are combined here is our own.

The mesh that is bisected is called the *base*. In 2D, layers become part of the base. In 3D
bisection would ruin their long, thin cells, so the base stays without them, and each step cuts all
layers anew from a copy of it.

One step, `Refiner.next`, goes like this:

1. Find the sites that are *due* for more layers (decay.py).
2. With the first layers, choose the degree anew, unless the user has fixed it (layers.py).
3. Bisect the cells of the base that Dörfler's rule marks (marking.py), and those that are too large
   for a wanted mode.
4. Cut the layers, as deep as the error that is aimed at needs.
5. If the result exceeds the budget, aim at ten times the error and go back to 1. If no aim fits,
   raise `Stop`.

All of this works on a whole mesh, on one rank.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array, Ragged, length
from ..base.errors import ConvergenceError
from ..equations.problem import Problem
from ..mesh.core import Mesh
from ..refinement.grading import graded
from ..refinement.ridges import cleared, connected
from ..spaces.degrees import Degrees
from . import constants
from .decay import Decay
from .evidence import Evidence
from .layers import Tips, cheapest_degree
from .marking import bisected, bulk_beside_layers, plain_bulk
from .singularities import Sites, singular_sites

TOO_SMALL = "the cells have become too small for double precision"


class Stop(ConvergenceError):
    """Why refinement cannot go on. Other ranks get it as a plain `ConvergenceError`."""


class Goal(NamedTuple):
    """The relative error to be reached, and what may be spent on it."""

    tol: float
    max_unknowns: int
    max_steps: int
    #: The bytes that all ranks have together.
    memory: float
    #: Whether the user has left the degree to `adapt`.
    free_degree: bool


def at_degree(problem: Problem, degree: int) -> Problem:
    """The problem at degree k, with η = k + 3/2 unless the user gave one.

    With so weak a stabilization all cells err to the same side. Their errors then cannot cancel by
    luck, and the estimate stays close to the truth.
    """
    eta = degree + 1.5 if problem.automatic else problem.eta
    return replace(problem, eta=eta).at(Degrees(problem.mesh.dim, degree, degree))


class _Base(NamedTuple):
    """A refinement of the last base: its mesh, each cell's parent there, and the sites on it."""

    mesh: Mesh
    parents: Array
    sites: Sites

    def refined(self, finer: Mesh, parents: Array) -> _Base:
        """The same, on a refinement of its mesh whose cells have these parents there."""
        return _Base(finer, self.parents[parents], self.sites.inherited(self.mesh, finer, parents))

    def fit_for_layers(self, chosen: Array) -> _Base | None:
        """With edges split until the sites in this mask can be cut into layers, if they can."""
        ready = cleared(self.mesh, self.sites.of(chosen)) if chosen.any() else None
        return ready and self.refined(*ready)


class _Plan(NamedTuple):
    """A candidate for the next step. Cell i of `mesh` lies in cell `owners[i]` of the base."""

    degree: int
    base: _Base
    #: The base with its new layers; or if there are none, the base's own mesh.
    mesh: Mesh
    owners: Array


@dataclass(frozen=True, eq=False)
class Refiner:
    """The state of the refinement at one step. `next` returns that of the following one."""

    goal: Goal
    #: The problem to be solved in this step.
    problem: Problem
    #: The problem on the base. It is `problem` itself, unless that has layers in 3D.
    base_problem: Problem
    #: For each cell of `problem`, the cell of the base that it lies in.
    owners: Array
    #: The sites on the base, and what the solves so far have shown of their errors.
    sites: Sites
    decay: Decay
    #: For each cell, its parent in the last step, if that step's modes are a good start for this.
    parents: Array | None = None

    @classmethod
    def first(cls, goal: Goal, problem: Problem, evidence: Evidence) -> Refiner:
        """For a problem that has no layers, given the evidence from its solve."""
        sites = singular_sites(problem, evidence.stiffness, evidence.narrowest)
        decay = Decay(sites.exponents, *np.zeros((2, len(sites.exponents))))
        return cls(goal, problem, problem, np.arange(problem.mesh.ncells), sites, decay)

    def next(self, evidence: Evidence) -> Refiner:
        """The following step, given the evidence from the solve of `self.problem`."""
        tol, meshes = self.goal.tol, (self.problem, self.base_problem.mesh, self.owners)
        for aim in tol * 10.0 ** np.arange(max(np.log10(evidence.error / tol) + 2, 1)):
            decay, due = self.decay.measured(self.sites, *meshes, evidence.indicators, aim)
            plan = self._planned(evidence, aim, decay, due)
            if not (excess := self._excess(plan)):
                return self._carried_out(plan, decay)
            if not due.any():  # A lesser aim saves mostly layers, and there are none to save.
                break
        raise Stop(excess)

    def _planned(self, evidence: Evidence, aim: float, decay: Decay, due: Array) -> _Plan:
        """Steps 2 to 4. `decay` is up to date with the solve, and `due` is a mask of the sites."""
        base = _Base(self.base_problem.mesh, np.arange(self.base_problem.mesh.ncells), self.sites)
        # The sites to be cut. In 2D the base keeps its layers, so only those that are due need any.
        # In 3D it has none, so all that have ever been due are cut anew.
        chosen = due if base.mesh.dim == 2 else decay.layered
        # Step 2. The work at other degrees can be predicted only if modes are smooth off the sites.
        degree = self.problem.degrees.face
        is_first = self.goal.free_degree and not self.decay.layered.any()
        if is_first and _is_smooth(self.problem) and (ready := base.fit_for_layers(due)):
            choices = range(degree, max(constants.HIGHEST_DEGREE[base.mesh.dim], degree) + 1)
            tips = decay.predicted(ready.mesh, ready.sites, due, aim)
            cells, waves = ready.sites.tips(ready.mesh)[due], evidence.wavenumbers[ready.parents]
            degree = cheapest_degree(ready.mesh, choices, tips, cells, waves, aim)
        # Step 3.
        if len(marked := self._marked(evidence, aim, degree, due)):
            base = base.refined(*self._bisected(marked, evidence, due))
        # Step 4.
        if ready := base.fit_for_layers(chosen):
            base, tips = ready, decay.predicted(ready.mesh, ready.sites, chosen, aim)
            if len((radii := _radii_by_vertex(base, chosen, tips, degree)).values):
                return _Plan(degree, base, *graded(base.mesh, radii))
        if not len(marked):
            # No layers could be cut, so the tips must be bisected after all.
            at_tips = np.unique(base.sites.tips(base.mesh)[due].indices)
            base = base.refined(*bisected(base.mesh, at_tips, None))
        return _Plan(degree, base, base.mesh, np.arange(base.mesh.ncells))

    def _marked(self, evidence: Evidence, aim: float, degree: int, due: Array) -> Array:
        """The cells of the base that are to be bisected, if the next solve is at this degree."""
        problem, error, tol = self.problem, evidence.error, self.goal.tol
        old, indicators = problem.degrees.face, evidence.indicators.sum(axis=1)
        # The resolution ratio falls as 1/(k + 1), so a higher degree may do instead of bisection.
        too_large = np.unique(self.owners[evidence.resolution_ratio > (degree + 1) / (old + 1)])
        # The indicators say nothing of another degree, and are not needed once `tol` is met.
        if degree != old or (error <= tol and len(too_large)):
            return too_large
        if not (self.decay.layered | due).any():
            return np.union1d(too_large, plain_bulk(indicators, tol / error))
        rest = np.bincount(self.owners, indicators * ~self.sites.touching(problem.mesh, due))
        # Bisection gains by the degree only where the modes are smooth.
        useful_degree = degree if _is_smooth(problem) else 0
        marked = bulk_beside_layers(rest, indicators.sum(), aim / error, useful_degree)
        return np.union1d(too_large, marked)

    def _bisected(self, marked: Array, evidence: Evidence, due: Array) -> tuple[Mesh, Array]:
        """The base with these cells refined, and the parents.

        Far from the tolerance, vertices at which the error peaks get further rounds; but not while
        such a peak may be a tip that is about to get layers.
        """
        mesh, excess = self.base_problem.mesh, evidence.error / self.goal.tol
        least = constants.SMALLEST_BISECTED * length(mesh.centres[marked])
        if (mesh.diameters[marked] < np.maximum(least, constants.SMALLEST_DIAMETER)).any():
            raise Stop(TOO_SMALL)
        if self.base_problem is self.problem:
            at_peaks = excess > constants.FAR_FROM_TOL and not due.any()
        else:
            at_peaks = excess > constants.FAR_FROM_TOL_LAYERED
        on_base = np.bincount(self.owners, evidence.indicators.sum(axis=1))
        return bisected(mesh, marked, on_base if at_peaks else None)

    def _excess(self, plan: _Plan) -> str:
        """Which limit the plan would exceed, if any."""
        last, mesh, planned = self.problem, plan.mesh, at_degree(self.problem, plan.degree)
        # Dirichlet faces have no unknowns. They are taken to stay the same part of the boundary.
        held = last.fixed[last.mesh.on_boundary]
        free = mesh.nfaces - held.sum() / max(len(held), 1) * mesh.on_boundary.sum()
        unknowns = mesh.ncells * planned.layout.cell_size + free * planned.layout.face_size
        if unknowns > self.goal.max_unknowns:
            return f"the next mesh would exceed max_unknowns = {self.goal.max_unknowns}"
        # A solve needs about twice the memory of its local matrices.
        growth = (planned.degrees.cell_size / last.degrees.cell_size) ** 2
        needed = 2 * growth * last.local_bytes * mesh.ncells / last.mesh.ncells
        # The default `max_unknowns` suits low degrees, whose unknowns take less room. So memory is
        # checked only if `adapt` itself chose a high one. That limit is the same in all dimensions.
        high = self.goal.free_degree and plan.degree > min(constants.HIGHEST_FIRST_DEGREE.values())
        return "the next mesh would not fit in memory" if high and needed > self.goal.memory else ""

    def _carried_out(self, plan: _Plan, decay: Decay) -> Refiner:
        """The state after a plan."""
        mesh, parents, sites = plan.base
        base_problem = at_degree(self.base_problem, plan.degree).refined(mesh, parents)
        has_layers = plan.mesh is not mesh
        problem = base_problem.refined(plan.mesh, plan.owners) if has_layers else base_problem
        if has_layers and mesh.dim == 3:
            return Refiner(self.goal, problem, base_problem, plan.owners, sites, decay)
        # The last modes are a good start only after bisection alone, at the same degree.
        bisection_only = not has_layers and self.problem is self.base_problem
        start = parents if bisection_only and plan.degree == self.problem.degrees.face else None
        owners = np.arange(plan.mesh.ncells)
        return Refiner(self.goal, problem, problem, owners, sites, decay, start)


def _is_smooth(problem: Problem) -> bool:
    """Whether nothing but the sites can make a mode rough: no function of x, and no curved cell."""
    data = [getattr(c, name, 0) for c, _ in problem.conditions for name in ("alpha", "weight")]
    return not (any(map(callable, data)) or problem.varies.any() or problem.mesh.is_curved.any())


def _radii_by_vertex(base: _Base, chosen: Array, tips: Tips, degree: int) -> Ragged:
    """The radii at which to cut around each vertex; none, unless it is on a chosen site.

    `tips` has an entry for each chosen site. Sites that touch must be cut alike for the mesh to
    conform, so each connected group of them takes the radii of its deepest.
    """
    # A site is made of ridges, each a row of one vertex in 2D or two in 3D. An array `b_of_a` has
    # the number of a b for each a. The tips are numbered as the chosen sites come.
    ridges, labels = base.sites.of(chosen), base.sites.labels
    tip_of_site, site_of_ridge = np.cumsum(chosen) - 1, labels[chosen[labels]]
    # Rank the tips by depth, and find the highest rank in each connected group of ridges.
    tip_of_rank = np.argsort(tips.depths(degree))
    rank_of_tip = np.argsort(tip_of_rank)
    group_of_ridge, rank_of_group = connected(ridges), np.zeros(len(ridges), dtype=int)
    np.maximum.at(rank_of_group, group_of_ridge, rank_of_tip[tip_of_site[site_of_ridge]])
    # The radii have a row for each tip. An empty row is appended, for the vertices on no ridge.
    radii = tips.radii(degree)
    rows = Ragged(np.append(radii.offsets, len(radii.values)), radii.values)
    row_of_vertex = np.full(len(base.mesh.points), len(tip_of_rank))
    row_of_vertex[ridges] = tip_of_rank[rank_of_group[group_of_ridge], None]
    return rows.take(row_of_vertex)
