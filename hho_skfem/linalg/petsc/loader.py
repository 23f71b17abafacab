"""Importing MPI, PETSc and SLEPc on first use, and reading and setting PETSc's options.

We are a guest in the user's script. So a PETSc that the script has started is left as it is, the
script keeps its signal handlers and its own command line, and any option that we put in PETSc's
global database is taken out again. If a library is missing, the error says what to install.
"""

from __future__ import annotations

import ctypes
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ...base.launcher import launched_ranks
from .command_line import split_options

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

# Options that PETSc reads only as it ends.
_READ_LAST = ("log_", "options_", "malloc_", "memory_", "objects_", "get_total_", "citations")


class Libraries(NamedTuple):
    MPI: Any
    PETSc: Any
    SLEPc: Any


@contextmanager
def _keeping_signal_handlers() -> Iterator[None]:
    """Puts Python's signal handlers back, since MPI's transports replace them unseen by Python."""
    main = threading.current_thread() is threading.main_thread()
    handlers = {each: signal.getsignal(each) for each in signal.valid_signals() if main}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            if handler not in (None, signal.SIG_DFL):
                signal.signal(number, handler)


def start_mpi() -> Any:
    """mpi4py's module `MPI`, whose first import initializes MPI."""
    with _keeping_signal_handlers():
        from mpi4py import MPI
    return MPI


def _start_petsc() -> tuple[Any, Any]:
    """The modules PETSc and SLEPc. They are initialized, unless the script has done so."""
    import petsc4py
    import slepc4py

    ours = "petsc4py.PETSc" not in sys.modules
    if ours:
        own, options = split_options(sys.argv[1:])
        program = sys.argv[:1] or ["python"]
        petsc4py.init([*program, "-no_signal_handler", *options, *{"-help"}.intersection(own)])
    from petsc4py import PETSc

    if "slepc4py.SLEPc" not in sys.modules:
        slepc4py.init([])
    from slepc4py import SLEPc

    # PETSc would list unused options on standard output, and a flag like -num_modes looks like one.
    if ours and _is_double(PETSc) and not PETSc.Options().hasName("options_left"):
        PETSc.Options()["options_left"] = 0
    return PETSc, SLEPc


def _is_double(petsc: Any) -> bool:
    return np.dtype(petsc.ScalarType) in (np.float64, np.complex128)


@cache
def load() -> Libraries:
    """The three libraries, or an `ImportError`. PETSc gets its options from the command line."""
    need = "a run under mpirun" if launched_ranks() > 1 else "the SLEPc back end"
    try:
        MPI = start_mpi()  # Some builds need MPI loaded first.
        PETSc, SLEPc = _start_petsc()
    except Exception as error:  # A broken build raises nearly anything.
        cause = " ".join(f"{type(error).__name__}: {error}".split())
        raise ImportError(
            f"{need} needs SLEPc, which failed to load ({cause}). {_ADVICE}"
        ) from error
    if not _is_double(PETSc):
        scalar = np.dtype(PETSc.ScalarType).name
        raise ImportError(
            f"{need} needs a PETSc of double precision, but this one has {scalar}. {_ADVICE}"
        )
    return Libraries(MPI, PETSc, SLEPc)


def is_complex() -> bool:
    """Whether PETSc was built for complex scalars. One build has only one kind."""
    return np.dtype(load().PETSc.ScalarType).kind == "c"


def require_scalars(dtype: np.dtype) -> None:
    """Raises an `ImportError` if this PETSc cannot hold numbers of this type."""
    if dtype.kind == "c" and not is_complex():
        raise ImportError(_COMPLEX)


def given_options(prefix: str) -> dict[str, str | None]:
    """Those in PETSc's options database whose names begin so."""
    options = load().PETSc.Options().getAll()
    return {name: value for name, value in options.items() if name.startswith(prefix)}


def unused_options(names: Sequence[str]) -> list[str]:
    """Those of these options that PETSc has not read, and that may therefore be misspelt."""

    def is_used(name: str) -> bool:
        options = load().PETSc.Options()
        if hasattr(options, "used"):
            return bool(options.used(name))
        # An older petsc4py does not wrap the function.
        used = ctypes.c_int(1)
        ctypes.CDLL(load().PETSc.__file__).PetscOptionsUsed(None, name.encode(), ctypes.byref(used))
        return bool(used.value)

    return [name for name in names if not name.startswith(_READ_LAST) and not is_used(name)]


@contextmanager
def default_options(defaults: dict[str, str]) -> Iterator[None]:
    """Sets these options for a while, except those that the user has set."""
    options = load().PETSc.Options()
    with forced_options({name: each for name, each in defaults.items() if name not in options}):
        yield


@contextmanager
def forced_options(values: dict[str, str]) -> Iterator[None]:
    """Sets these options for a while, and then puts back what the user had set."""
    options = load().PETSc.Options()
    before = {name: options.getString(name) for name in values if name in options}
    try:
        for name, value in values.items():
            options[name] = value
        yield
    finally:
        for name in values:
            del options[name]
        for name, value in before.items():
            options[name] = value
            options.hasName(name)  # marks it as used again
