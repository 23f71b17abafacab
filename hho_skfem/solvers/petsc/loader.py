"""Importing MPI, PETSc and SLEPc on first use, or saying what to install."""

from __future__ import annotations

import sys
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ...base.machine import launched_ranks

_ADVICE = (
    "Install mpi4py, petsc4py and slepc4py with real scalars and MUMPS: for instance with "
    "`conda install -c conda-forge mpi4py petsc4py slepc4py 'petsc=*=real_*'`, or on Debian with "
    "`apt install python3-slepc4py python3-slepc4py-real python3-mpi4py`"
)


class Libraries(NamedTuple):
    MPI: Any
    PETSc: Any
    SLEPc: Any


@cache
def load() -> Libraries:
    """PETSc reads its options, such as -eps_monitor, from the command line."""
    need = "a run under mpirun" if launched_ranks() > 1 else "the SLEPc back end"
    try:
        from mpi4py import MPI  # noqa: I001 (some builds need MPI loaded first)
        import petsc4py
        import slepc4py

        if "petsc4py.PETSc" not in sys.modules:
            petsc4py.init(sys.argv)
        from petsc4py import PETSc

        if "slepc4py.SLEPc" not in sys.modules:
            slepc4py.init(sys.argv)
        from slepc4py import SLEPc
    except Exception as error:  # A broken build raises nearly anything.
        cause = " ".join(f"{type(error).__name__}: {error}".split())
        raise ImportError(
            f"{need} needs SLEPc, which failed to load ({cause}). {_ADVICE}"
        ) from error
    if np.dtype(PETSc.ScalarType) != np.float64:
        scalar = np.dtype(PETSc.ScalarType).name
        raise ImportError(f"{need} needs a real double PETSc, but this one has {scalar}. {_ADVICE}")
    return Libraries(MPI, PETSc, SLEPc)
