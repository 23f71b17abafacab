"""SciPy rows as a distributed PETSc matrix."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from ...base.team import Team
from .loader import load, require_scalars


def communicator(team: Team) -> Any:
    return load().MPI.COMM_SELF if team.comm is None else team.comm


def petsc_matrix(
    comm: Any, rows: sparse.spmatrix, own_columns: int, blocks: tuple[int, int]
) -> Any:
    """A blocked AIJ matrix, preallocated exactly, from this rank's rows with global columns."""
    petsc, rows = load().PETSc, rows.tocsr()
    require_scalars(rows.dtype)
    if rows.shape[1] > np.iinfo(petsc.IntType).max:
        raise ValueError(f"{rows.shape[1]} unknowns need a PETSc with 64-bit indices")
    pattern = [each.astype(petsc.IntType, copy=False) for each in (rows.indptr, rows.indices)]
    matrix = petsc.Mat().createAIJ(
        ((rows.shape[0], None), (own_columns, rows.shape[1])),
        bsize=blocks,
        csr=(*pattern, rows.data.astype(petsc.ScalarType, copy=False)),
        comm=comm,
    )
    matrix.assemble()
    return matrix
