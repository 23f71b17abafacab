"""Which ranks work together, and with which back end.

One process uses SciPy unless SLEPc is asked for, and several ranks need SLEPc. Importing MPI is
slow and can fail, so the launcher's environment is asked first whether there are other ranks at
all.
"""

from __future__ import annotations

import sys
from contextlib import suppress
from typing import Any, Literal, TypeAlias

from ..base.errors import one_of
from ..base.launcher import hides_size, launched_ranks
from ..base.team import ALONE, Communicator, Team
from ..linalg.petsc.loader import load, start_mpi
from ..linalg.shift_invert import Backend
from .scipy_backend import ScipyBackend

BackendName: TypeAlias = Literal["auto", "scipy", "slepc"]
SolverName: TypeAlias = Literal["auto", "direct", "iterative"]


def choose_team(backend: str, comm: Communicator | None) -> Team:
    """All ranks of `comm`; without one, all that the launcher started unless SciPy is asked for."""
    one_of("backend", backend, ("auto", "scipy", "slepc"))
    if comm is not None:
        comm = comm.tompi4py() if hasattr(comm, "tompi4py") else comm
        if not hasattr(comm, "Get_size"):
            raise TypeError(f"comm must be an mpi4py communicator, not {comm!r}")
        mpi = sys.modules.get("mpi4py.MPI")
        if mpi and backend != "scipy" and comm != mpi.COMM_SELF:
            _require_all_seen(mpi.COMM_WORLD)
        return Team(comm)
    if backend == "scipy" or not _has_other_ranks():
        return ALONE
    world = load().MPI.COMM_WORLD
    _require_all_seen(world)
    return Team(world)


def _has_other_ranks() -> bool:
    """By the launcher's variables; or by MPI, if those do not tell or the script has started it."""
    if launched_ranks() > 1:
        return True
    if hides_size():
        # Without mpi4py this may be a run of one rank. Any others know of it, and will fail.
        with suppress(ImportError):
            start_mpi()
    mpi = sys.modules.get("mpi4py.MPI")
    return bool(mpi and mpi.Is_initialized() and mpi.COMM_WORLD.size > 1)


def _require_all_seen(world: Any) -> None:
    """The mpirun of another MPI library starts ranks that each believe they are alone."""
    if world.size == 1 and launched_ranks() > 1:
        raise ValueError(
            f"{'at least ' * hides_size()}{launched_ranks()} ranks were started, but MPI sees one: "
            "use the mpirun that belongs to mpi4py's MPI library, or under srun its --mpi type. "
            'For independent runs pass backend="scipy", or comm=MPI.COMM_SELF'
        )


def choose_backend(backend: str, solver: str, team: Team) -> Backend:
    """The back end for the user's `backend=` and `solver=`, on this team."""
    one_of("solver", solver, ("auto", "direct", "iterative"))
    if backend == "scipy" and team.size > 1:
        raise ValueError('several ranks cannot use backend="scipy": use backend="slepc"')
    if backend != "slepc" and team.size == 1:
        return ScipyBackend(solver)
    from .slepc.backend import SlepcBackend

    return SlepcBackend(team, solver)
