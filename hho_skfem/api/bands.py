"""`bands`: the eigenvalues of a periodic problem along a path of Bloch wavevectors.

1. The local matrices are computed once, as only the periodic constraints depend on the wavevector.
2. Each rank takes a stretch of the path, and follows it point by point with a `Continuation`.
3. The errors are estimated at the corners of the path only, which is where bands have their ends
   as a rule.
4. `gaps_of` finds the gaps that are wider than those errors.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import count
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..adaptivity.estimate import Estimate
from ..adaptivity.solution import as_spectrum, require_modes
from ..assembly.pencil import Pencil
from ..base.arrays import Array
from ..base.errors import place, warn, whole_number
from ..base.machine import in_threads, thread_count
from ..base.progress import show_bar
from ..base.team import Communicator, Team
from ..domains.polytopal import wrap
from ..eigen.backends import BackendName
from ..eigen.constants import THREADED_BANDS
from ..eigen.continuation import Continuation
from ..eigen.pairs import Eigenpairs
from ..eigen.scipy_backend import ScipyBackend
from ..eigen.substructure import is_reducible
from ..equations.conditions import Periodic
from ..equations.periodicity import vectors
from ..equations.problem import Problem
from ..mesh.tags import EVERYWHERE
from ..results.bands import Bands
from ..results.spectrum import modes_of
from .eigenproblem import Eigenproblem, SchemeKeywords, check_keywords, homogeneous, problem_of
from .gaps import gaps_of
from .inputs import MeshLike, on_every_rank

if TYPE_CHECKING:
    from typing_extensions import Unpack


def bands(
    mesh: MeshLike,
    n: int,
    path: Sequence[ArrayLike | tuple[str, ArrayLike]],
    *,
    steps: int = 8,
    backend: BackendName = "auto",
    comm: Communicator | None = None,
    **problem: Unpack[SchemeKeywords],
) -> Bands:
    """The lowest n eigenvalues of a crystal's cell, along a path of Bloch wavevectors.

    Under mpirun the ranks share the points of the path, and each has the whole mesh.

    Parameters
    ----------
    mesh
        One cell of the lattice: a scikit-fem mesh, a `PolytopalMesh`, or the path of a mesh file.
    n
        The number of bands.
    path
        Two or more Cartesian wavevectors, or (label, wavevector) pairs.
    steps
        The steps on each leg of the path.
    backend, comm, **problem
        The keywords of `Eigenproblem`. The problem must be selfadjoint. `boundary` is `Periodic()`
        by default. If it is a dict with no `Periodic()`, the faces that it does not name are
        periodic.

    Examples
    --------
    >>> from hho_skfem import meshes
    >>> found = bands(meshes.interval(2), 2, [0, np.pi], steps=2, degree=8)
    >>> print((found.eigenvalues / np.pi**2).round(6).tolist())
    [[0.0, 4.0], [0.25, 2.25], [1.0, 1.0]]
    """
    check_keywords("bands", problem, SchemeKeywords)
    n, steps = whole_number("n", n, 1), whole_number("steps", steps, 1)
    core, team = on_every_rank(mesh, backend, comm)
    with team.together():
        labels, corners = _corners(path, core.space)
        along = np.arange(steps * (len(corners) - 1) + 1) / steps
        points = np.column_stack([np.interp(along, range(len(corners)), k) for k in corners.T])
        problem["boundary"] = _periodic(problem.get("boundary", Periodic()))
        posed = homogeneous(problem_of(Eigenproblem(wrap(core), backend="scipy", **problem)))
        pencil = posed.pencil()
        require_modes(pencil, n)
        if not pencil.hermitian:
            raise ValueError(
                "bands needs a selfadjoint problem, and this one is not: call eigensolve with "
                "Periodic(wavevector) for each point"
            )
        walk = _Path(posed, pencil, n, points, team)
        values, errors, warnings = walk.follow(steps)
    values, errors = team.sum(values), team.max(errors)
    longest = max(team.gather(np.array([*warnings, ""])), key=len)
    for message in filter(
        None, (_unit_warning(posed, points), str(longest)) if team.rank == 0 else ()
    ):
        warn(message)
    gaps = gaps_of(points, values, errors, steps, walk.values_at)
    # Only if λ is a squared frequency does the diagram show its root.
    plain = all(problem.get(name) is None for name in ("equation", "potential"))
    waves = posed.equation.vibrates or plain
    return Bands(points, values, gaps, dict(zip(range(0, len(points), steps), labels)), waves, team)


def _corners(path: Any, dim: int) -> tuple[list[str], Array]:
    """The labels and the wavevectors (corners, dim) of a user's path."""
    if isinstance(path, (str, Mapping)) or not np.iterable(path) or len(path := list(path)) < 2:
        raise ValueError(f"path must list two or more wavevectors, not {path!r}")
    named = [
        isinstance(each, (tuple, list)) and len(each) == 2 and isinstance(each[0], str)
        for each in path
    ]
    given = [Periodic(each[1] if name else each).wavevector for each, name in zip(path, named)]
    corners = np.vstack([vectors("a wavevector", each, dim) for each in given])
    return [each[0] if name else place(k) for each, name, k in zip(path, named, corners)], corners


def _unit_warning(problem: Problem, points: Array) -> str:
    """A warning, or "". Very long steps and a very short path are both signs of the wrong unit."""
    assert problem.periodicity is not None
    turns = points @ problem.periodicity.lattice.T / (2 * np.pi)
    advice = "wavevectors are Cartesian, in radians per unit of the mesh's length"
    if abs(np.diff(turns, axis=0)).max() > 0.5001:
        return f"a step crosses over half of the Brillouin zone, so gaps may be false: {advice}"
    if 0 < abs(turns).max() < 1e-5:
        return f"the path covers only {abs(turns).max():.0e} of the Brillouin zone: {advice}"
    return ""


def _periodic(boundary: Any) -> Any:
    """The user's conditions, with `Periodic()` on all other faces if they have none."""
    conditions = boundary.values() if isinstance(boundary, Mapping) else [boundary]
    periodic = [each for each in conditions if isinstance(each, Periodic)]
    if any(each.wavevector is not None for each in periodic):
        raise ValueError("bands takes its wavevectors from the path: give Periodic() none")
    if periodic:
        return boundary
    if not isinstance(boundary, Mapping) or EVERYWHERE in boundary:
        raise ValueError(
            "bands needs periodic sides: name the boundaries that have other conditions"
        )
    return {EVERYWHERE: Periodic(), **boundary}


class _Path:
    """One rank's stretch of the path."""

    def __init__(self, problem: Problem, pencil: Pencil, n: int, points: Array, team: Team) -> None:
        self.problem, self.pencil, self.n, self.points, self.team = problem, pencil, n, points, team
        self._own = np.array_split(np.arange(len(points)), team.size)[team.rank]
        # The null space is smallest at a wavevector that has no relation to the lattice.
        aperiodic = np.sqrt([2, 3, 5])[: points.shape[1]] / np.ptp(pencil.mesh.bounds, axis=0)
        self._least_nullity = self._nullity_at(aperiodic)

    @cached_property
    def _sweep(self) -> Continuation:
        return Continuation(self.pencil, ScipyBackend(), self.n)

    def values_at(self, point: Array, sweep: Continuation | None = None) -> Array:
        """The n bands at any wavevector. By default this rank's own continuation finds them."""
        values = (sweep or self._sweep).values(point)
        # Where a band comes down to zero it joins the null space, but must keep its place.
        return np.append(np.zeros(self._nullity_at(point) - self._least_nullity), values)[: self.n]

    def _nullity_at(self, point: Array) -> int:
        return self.problem.space.nullity(self.problem.constraints.at(point))

    def follow(self, steps: int) -> tuple[Array, Array, list[str]]:
        """The bands (points, n), which are zero at other ranks' points; their errors; and warnings.

        The errors (n,) are absolute, and the largest at any of this rank's corners of the path.
        """
        values, corners, done = np.zeros((len(self.points), self.n)), {}, count(1)
        # A large problem is solved point by point, so threads can each take a part of the stretch.
        large = self.pencil.total > THREADED_BANDS and not is_reducible(self.pencil)
        parts = max(thread_count(), 4) if large and thread_count() > 1 else 1

        def follow_part(stretch: Array) -> None:
            sweep = Continuation(self.pencil, ScipyBackend(), self.n) if large else self._sweep
            for point in stretch:
                values[point] = self.values_at(self.points[point], sweep)
                if point % steps == 0:
                    corners[tuple(self.points[point])] = sweep.last()
                if self.team.rank == 0:
                    show_bar(next(done), len(self._own), "points")

        in_threads(follow_part, np.array_split(self._own, parts))
        estimates = [self._estimate(np.array(point), *found) for point, found in corners.items()]
        errors = [each.errors * each.scales for each in estimates]
        return values, np.max([np.zeros(self.n), *errors], axis=0), [e.warning() for e in estimates]

    def _estimate(self, point: Array, pencil: Pencil, pairs: Eigenpairs) -> Estimate:
        problem = self.problem.at_wavevector(point)
        return Estimate(problem, pencil, pairs, modes_of(as_spectrum(problem, pencil, pairs)))
