"""From the arguments that all calls share to this rank's cells, and to an equation."""

from __future__ import annotations

import os
from typing import TypeAlias

import skfem

from ..base.progress import stage
from ..base.team import Communicator, Team
from ..domains.adapters import from_skfem
from ..domains.polytopal import PolytopalMesh, unwrap, wrap
from ..eigen.backends import choose_team
from ..equations.coefficients import CoefficientLike
from ..equations.equation import Equation
from ..equations.scalar import Scalar
from ..mesh.core import Mesh
from ..parallel.partition import gather, scatter

MeshLike: TypeAlias = PolytopalMesh | skfem.Mesh | str | os.PathLike[str]


def as_equation(equation: Equation | None, **scalar: CoefficientLike | None) -> Equation:
    """The equation, or else the scalar one with the coefficients that are given."""
    given = {name: value for name, value in scalar.items() if value is not None}
    if equation is None:
        return Scalar(**given)
    if not isinstance(equation, Equation):
        raise TypeError(
            "equation must be Forms(...), Elasticity(...), Plate(...) or Maxwell(...), not "
            f"{equation if isinstance(equation, type) else type(equation).__name__}"
        )
    if given:
        raise ValueError(
            f"give equation= or {', '.join(f'{name}=' for name in given)}, not both: an equation "
            "has its own data. In replace, None takes a keyword back"
        )
    return equation


def as_mesh(mesh: MeshLike) -> Mesh:
    if isinstance(mesh, PolytopalMesh):
        return unwrap(mesh)
    if isinstance(mesh, skfem.Mesh):
        return from_skfem(mesh)
    if isinstance(mesh, (str, os.PathLike)):
        from ..io.read import read_mesh

        return unwrap(read_mesh(mesh))
    raise TypeError(
        f"mesh must be a scikit-fem mesh, a PolytopalMesh or a path, not {type(mesh).__name__}"
    )


def own_part(mesh: MeshLike, backend: str, comm: Communicator | None) -> Mesh:
    """A distributed mesh stays as it is; of any other, rank 0's is dealt out."""
    if isinstance(mesh, PolytopalMesh) and unwrap(mesh).part:
        own = unwrap(mesh).team.comm
        # Before mpi4py 4, `Compare` is a class method. Above 1, the ranks or their order differ.
        if comm is not None and type(own).Compare(own, choose_team(backend, comm).comm) > 1:
            raise ValueError("the mesh is distributed over another communicator than comm")
        return unwrap(mesh)
    team = choose_team(backend, comm)
    with stage("mesh"):
        return scatter(team, lambda: as_mesh(mesh))


def on_every_rank(mesh: MeshLike, backend: str, comm: Communicator | None) -> tuple[Mesh, Team]:
    """Rank 0's mesh, or a distributed one whole, for ranks that share other work than cells."""
    part = own_part(mesh, backend, comm)
    return gather(part)[0] if part.part else part, part.team


def distribute(mesh: MeshLike, comm: Communicator | None = None) -> PolytopalMesh:
    """Deal rank 0's mesh out to all ranks, and return this rank's part.

    The part's `refined` then works in place, so that the fine mesh never exists whole.

    Parameters
    ----------
    mesh
        A scikit-fem mesh, a `PolytopalMesh`, or the path of a mesh file. Only rank 0 looks at it.
    comm
        An mpi4py communicator; by default all ranks that mpirun started.

    Examples
    --------
    >>> from hho_skfem import meshes
    >>> distribute(meshes.square(2)).refined().nelements  # on one process, all of them
    16
    """
    return wrap(own_part(mesh, "auto", comm))
