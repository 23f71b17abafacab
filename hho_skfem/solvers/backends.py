"""Which ranks work together, and with which back end."""

from __future__ import annotations

import sys
from typing import Literal, TypeAlias

from ..base.errors import one_of
from ..base.machine import launched_ranks
from ..base.team import ALONE, Communicator, Team
from .embedded import Embedded
from .interface import Backend
from .petsc.loader import load

BackendName: TypeAlias = Literal["auto", "scipy", "slepc"]
SolverName: TypeAlias = Literal["auto", "direct", "iterative"]


def choose_team(backend: str, comm: Communicator | None) -> Team:
    """All ranks of `comm`; without one, all that the launcher started unless SciPy is asked for."""
    one_of("backend", backend, ("auto", "scipy", "slepc"))
    if comm is not None:
        comm = comm.tompi4py() if hasattr(comm, "tompi4py") else comm
        if not hasattr(comm, "Get_size"):
            raise TypeError(f"comm must be an mpi4py communicator, not {comm!r}")
        return Team(comm)
    if backend == "scipy":
        return ALONE
    mpi = sys.modules.get("mpi4py.MPI")
    if launched_ranks() > 1 or (mpi and mpi.Is_initialized() and mpi.COMM_WORLD.size > 1):
        team = Team(load().MPI.COMM_WORLD)
        if team.size == 1 and backend == "auto":
            raise ValueError(
                f"{launched_ranks()} ranks were started, but MPI sees one: use the mpirun that "
                'belongs to mpi4py\'s MPI library, or backend="scipy" for independent runs'
            )
        return team
    return ALONE


def choose_backend(backend: str, solver: str, team: Team) -> Backend:
    one_of("solver", solver, ("auto", "direct", "iterative"))
    if backend == "scipy" and team.size > 1:
        raise ValueError('several ranks cannot use backend="scipy": use backend="slepc"')
    if backend != "slepc" and team.size == 1:
        return Embedded(solver)
    from .petsc.slepc import Slepc

    return Slepc(team, solver)
