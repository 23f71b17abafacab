"""`Periodic` on a mesh: its lattice, its pairs of faces, and their phases.

1. Collect the *sides*, which are the periodic faces of all ranks.
2. Take the lattice from the conditions or from the mesh's file, or find it from the sides.
3. In 2D, split edges until each side has a translate among the opposite ones.
4. Pair the sides. Those that are left over are walls, and become Dirichlet.
5. Give each pair its Bloch phase.

Coordinates are first taken to be as precise as a file's. If that fails, or leaves a wall *exposed*,
which is to say touching a periodic face, the steps are redone at the precision of typed numbers.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..base.arrays import Array
from ..base.errors import MeshError, place
from ..geometry.periodic import Periodicity, PeriodicPairs, bloch_phases, link
from ..mesh.core import Mesh
from ..mesh.lattice import Sides, described, find_lattice, independent, is_independent, translations
from ..mesh.tags import EVERYWHERE
from ..refinement.matching import with_matching_sides
from .conditions import Assigned, Boundary, Dirichlet, Periodic, assign_conditions
from .constants import PRECISIONS


def vectors(name: str, given: object, dim: int) -> Array:
    """Vectors of `dim` coordinates that a user gave, as rows. In 1D a number will do."""
    rows = np.atleast_2d(np.asarray(given, dtype=float))
    if rows.shape[1:] != (dim,):
        raise ValueError(f"{name} needs {dim} coordinates on this mesh, but is {given!r}")
    return rows


def glued(mesh: Mesh, boundary: Boundary) -> tuple[Mesh, Assigned, Periodicity | None]:
    """The mesh with matching sides, its conditions, and what joins its sides. Collective."""
    conditions = _assigned(mesh, boundary)
    if not any(isinstance(each, Periodic) for each, _ in conditions):
        if mesh.findings.get("unfolded"):
            raise MeshError("a periodic mesh of scikit-fem's needs boundary=Periodic()")
        return mesh, conditions, None
    results: list[tuple[Mesh, Assigned, Periodicity]] = []
    errors = []
    for precision in PRECISIONS:
        try:
            results.append(_joined(mesh, boundary, conditions, precision))
        except MeshError as error:
            errors.append(error)
        if results and not results[-1][2].exposed:
            break
    if not results:
        raise errors[0]
    return results[-1] if results[-1][2].exposed < 0.99 * results[0][2].exposed else results[0]


def _joined(
    mesh: Mesh, boundary: Boundary, conditions: Assigned, precision: float
) -> tuple[Mesh, Assigned, Periodicity]:
    """Steps 1 to 5, for coordinates of this relative precision. Collective."""
    periodic = [each for each, _ in conditions if isinstance(each, Periodic)]
    general = boundary.get(EVERYWHERE) if isinstance(boundary, Mapping) else boundary  # type: ignore[call-overload]
    sides, kinds = _sides(mesh, conditions, precision)
    lattice, given = _lattice(mesh, sides, periodic, isinstance(general, Periodic))
    split = _matching(mesh, boundary, sides, translations(lattice)) if mesh.dim == 2 else mesh
    if split is not mesh:
        mesh, conditions = split, _assigned(split, boundary)
        sides, kinds = _sides(mesh, conditions, precision)
    pairs, left = link(mesh, sides, lattice)
    # What is said of the whole boundary need not hold for the walls of a hole.
    if len(needed := left[np.array([each is not general for each in periodic])[kinds[left]]]):
        raise MeshError(
            f"the periodic face at {place(sides.mesh.face_centres[needed[0]])} has no opposite "
            f"one on the lattice {described(lattice)}: both sides need Periodic()"
        )
    walls = pairs.local(left)[1]
    conditions = [(each, np.setdiff1d(faces, walls)) for each, faces in conditions]
    exposed = _touching(pairs, left)
    warning = ""
    if len(exposed) and not given:
        warning = (
            f"the lattice was found to be {described(lattice)}. On it {len(left)} faces, as at "
            f"{place(sides.mesh.face_centres[exposed[0]])}, have no opposite one, and are "
            "Dirichlet. If that is meant, give it as lattice="
        )
    measure = float(sides.mesh.face_measures[left].sum()) * bool(len(exposed))
    phases = _agreed_phases(pairs, periodic, kinds)
    periodicity = Periodicity(mesh, pairs, lattice, phases, measure, warning)
    return mesh, [*conditions, (Dirichlet(), walls)], periodicity


def _matching(mesh: Mesh, boundary: Boundary, sides: Sides, shifts: Array) -> Mesh:
    """Coordinates count as exact, unless that leaves slivers of faces with no opposite one."""
    split = with_matching_sides(mesh, sides, shifts, rounded=False)
    if split is mesh:
        return mesh
    after = _sides(split, _assigned(split, boundary), sides.precision)[0]
    if (after.mesh.face_measures[after.unpaired(shifts)] > 10 * after.rounding).all():
        return split
    return with_matching_sides(mesh, sides, shifts, rounded=True)


def _agreed_phases(pairs: PeriodicPairs, conditions: list[Periodic], kinds: Array) -> Array:
    """exp(ik·a) for each pair. Side i has the condition `kinds[i]`, and both must agree."""
    mesh = pairs.sides.mesh
    given = [[0] * mesh.dim if each.wavevector is None else each.wavevector for each in conditions]
    waves = np.vstack([vectors("a wavevector", each, mesh.dim) for each in given])[kinds]
    phases, back = (bloch_phases(waves[own], pairs.shifts) for own in (pairs.faces, pairs.images))
    if (differ := abs(phases - back) > 1e-9).any():
        raise ValueError(
            f"the face at {place(mesh.face_centres[pairs.faces[np.argmax(differ)]])} and its "
            "opposite one have different wavevectors"
        )
    return phases


def _assigned(mesh: Mesh, boundary: Boundary) -> Assigned:
    """Each condition with its faces. An error on any rank is raised on all."""
    outer = mesh.on_boundary
    with mesh.team.together():
        return assign_conditions(mesh, boundary, outer)


def _sides(mesh: Mesh, conditions: Assigned, precision: float) -> tuple[Sides, Array]:
    """The periodic faces, and which of the periodic conditions each has."""
    faces = [own for each, own in conditions if isinstance(each, Periodic)]
    sides = Sides.gathered(mesh, np.concatenate(faces), precision)
    if not len(sides.faces):
        raise MeshError("no face is periodic: the boundaries that have Periodic() are empty")
    return sides, mesh.team.gather(np.repeat(np.arange(len(faces)), [*map(len, faces)]))


def _lattice(
    mesh: Mesh, sides: Sides, conditions: list[Periodic], everywhere: bool
) -> tuple[Array, bool]:
    """Its basis, and whether that was given: by the conditions, or else by the mesh's source."""
    given = [each.lattice for each in conditions if each.lattice is not None]
    rows = [vectors("a lattice vector", each, mesh.dim) for each in given]
    if not all(map(is_independent, rows)):
        raise ValueError(f"the lattice vectors must be independent, not {given[0]!r}")
    if len(given) == len(conditions):
        return independent(np.vstack(rows)), True
    if everywhere and not given and mesh.findings.get("periods"):
        return independent(np.array(mesh.findings["periods"])), True
    found = find_lattice(sides, float(mesh.team.sum(mesh.measures.sum())))
    if not len(found):
        raise MeshError(
            "no periodic side is a translate of an opposite one: give both sides Periodic(), or "
            "if they are a cell of a lattice, give its vectors as lattice="
        )
    return independent(np.vstack([*rows, found])), False


def _touching(pairs: PeriodicPairs, left: Array) -> Array:
    """Those of the sides `left` that touch a pair, as the walls of an inner hole do not."""
    from scipy.spatial import cKDTree

    mesh, loops = pairs.sides.mesh, pairs.sides.mesh.faces.take(left)
    joined = mesh.points[mesh.faces.take(np.append(pairs.faces, pairs.images)).values]
    return left[loops.owners[cKDTree(joined).query(mesh.points[loops.values])[0] == 0]]
