"""Importing MPI, PETSc and SLEPc on first use, or saying what to install."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ...base.machine import launched_ranks

_ADVICE = (
    "Install mpi4py, petsc4py and slepc4py with MUMPS: for instance with "
    "`conda install -c conda-forge mpi4py petsc4py slepc4py 'petsc=*=real_*'`, or on Debian with "
    "`apt install python3-slepc4py python3-slepc4py-real python3-mpi4py`"
)
_COMPLEX = (
    "this problem or its target is complex, but PETSc was built for real numbers. Install a "
    "complex PETSc and SLEPc with MUMPS and SuperLU_DIST: for instance with `conda install -c "
    "conda-forge petsc4py slepc4py 'petsc=*=complex_*'`, or on Debian with `apt install "
    "python3-slepc4py-complex python3-petsc4py-complex` and PETSC_DIR and SLEPC_DIR set to their "
    'folders. On one process, backend="scipy" needs neither'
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
    if np.dtype(PETSc.ScalarType) not in (np.float64, np.complex128):
        scalar = np.dtype(PETSc.ScalarType).name
        raise ImportError(
            f"{need} needs a PETSc of double precision, but this one has {scalar}. {_ADVICE}"
        )
    return Libraries(MPI, PETSc, SLEPc)


def is_complex() -> bool:
    return np.dtype(load().PETSc.ScalarType).kind == "c"


def require_scalars(dtype: np.dtype) -> None:
    if dtype.kind == "c" and not is_complex():
        raise ImportError(_COMPLEX)


def given_options(prefix: str) -> dict[str, str | None]:
    """Those in PETSc's options database whose names begin so."""
    options = load().PETSc.Options().getAll()
    return {name: value for name, value in options.items() if name.startswith(prefix)}


@contextmanager
def default_options(defaults: dict[str, str]) -> Iterator[None]:
    """Put in PETSc's options database for a while. What the user has set there comes first."""
    options = load().PETSc.Options()
    added = {name: value for name, value in defaults.items() if not options.hasName(name)}
    try:
        for name, value in added.items():
            options[name] = value
        yield
    finally:
        for name in added:
            del options[name]
