"""SciPy's rows as a distributed PETSc matrix, and the lifetime of such objects."""

from __future__ import annotations

from contextlib import ExitStack
from typing import Any

import numpy as np
from scipy import sparse

from ...base.team import Team
from .loader import load, require_scalars


class Owner(ExitStack):
    """Destroys PETSc objects when it is closed, the newest first.

    Destruction is collective, so it cannot be left to the garbage collector.
    """

    def own(self, thing: Any) -> Any:
        self.callback(thing.destroy)
        return thing


def communicator(team: Team) -> Any:
    """The team's MPI communicator, which a serial run does not have by itself."""
    return load().MPI.COMM_SELF if team.comm is None else team.comm


def largest_index() -> int:
    return int(np.iinfo(load().PETSc.IntType).max)


def petsc_matrix(
    comm: Any, rows: sparse.spmatrix, own_columns: int, blocks: tuple[int, int]
) -> Any:
    """A blocked AIJ matrix, preallocated exactly, from this rank's rows with global columns.

    `own_columns` is this rank's part of a vector that the matrix multiplies, and `blocks` are the
    block sizes of its rows and of its columns. Collective.
    """
    petsc, rows = load().PETSc, rows.tocsr()
    require_scalars(rows.dtype)
    team = Team(comm)
    counts = {
        "unknowns": max(team.sum(rows.shape[0]), rows.shape[1]),
        "nonzeros on one rank": team.max(rows.nnz),
    }
    for (name, count), remedy in zip(counts.items(), ("", ", or more ranks")):
        if count > largest_index():
            raise ValueError(
                f"{count} {name} need a PETSc with 64-bit indices (--with-64-bit-indices){remedy}"
            )
    pattern = [each.astype(petsc.IntType, copy=False) for each in (rows.indptr, rows.indices)]
    matrix = petsc.Mat().createAIJ(
        ((rows.shape[0], None), (own_columns, rows.shape[1])),
        bsize=blocks,
        csr=(*pattern, rows.data.astype(petsc.ScalarType, copy=False)),
        comm=comm,
    )
    matrix.assemble()
    return matrix
