"""From whatever a user calls a mesh to this rank's cells."""

from __future__ import annotations

import os
from typing import Any

import skfem

from ..base.progress import stage
from ..mesh.adapters import from_skfem
from ..mesh.core import Mesh
from ..mesh.partition import scatter
from ..mesh.polytopal import PolytopalMesh, wrap
from ..solvers.backends import choose_team


def as_mesh(mesh: Any) -> Mesh:
    if isinstance(mesh, PolytopalMesh):
        return mesh._core
    if isinstance(mesh, skfem.Mesh):
        return from_skfem(mesh)
    if isinstance(mesh, (str, os.PathLike)):
        from ..formats.read import read_mesh

        return read_mesh(mesh)._core
    raise TypeError(
        f"mesh must be a scikit-fem mesh, a PolytopalMesh or a path, not {type(mesh).__name__}"
    )


def own_part(mesh: Any, backend: str, comm: Any) -> Mesh:
    """A distributed mesh stays as it is; of any other, rank 0's is dealt out."""
    if isinstance(mesh, PolytopalMesh) and mesh._core.part:
        team = mesh._core.team
        if comm is not None and choose_team(backend, comm).comm.Compare(team.comm) > 1:
            raise ValueError("the mesh is distributed over another communicator than comm")
        return mesh._core
    team = choose_team(backend, comm)
    with stage("mesh"):
        return scatter(team, lambda: as_mesh(mesh))


def whole_mesh(mesh: Any, backend: str, who: str) -> Mesh:
    """For work that is not distributed."""
    core = own_part(mesh, backend, None)
    if core.part:
        raise ValueError(
            f'{who} runs on one process: leave out mpirun, or pass backend="scipy" and a whole '
            "mesh for a separate run on each rank"
        )
    return core


def distribute(mesh: Any, comm: Any = None) -> PolytopalMesh:
    """Deal rank 0's mesh out to all ranks, and return this rank's part.

    Only rank 0 looks at `mesh`, or reads it if it is a path. The part's `refined` then works in
    place, so that the fine mesh never exists whole.
    """
    return wrap(own_part(mesh, "auto", comm))
