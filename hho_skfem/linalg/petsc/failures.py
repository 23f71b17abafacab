"""PETSc's and SLEPc's errors as our own, so that callers need not import either to catch them.

A lack of memory and a bad option become a `ValueError`, and all else a `ConvergenceError`. The
message keeps PETSc's own words, without its call stack.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager

from ...base.errors import ConvergenceError, TooLarge
from .loader import load

_OUT_OF_MEMORY = 55
# PETSc's codes for what is unsupported, of a wrong type or value, out of range, or unknown.
_BAD_OPTION = (56, 62, 63, 75, 86, 92, 95)


@contextmanager
def own_errors() -> Iterator[None]:
    """Translates the errors raised inside it. It also serves as a decorator.

    Some builds of slepc4py raise a `SystemError`, with PETSc's error as its cause.
    """
    petsc_error = load().PETSc.Error
    try:
        yield
    except (petsc_error, SystemError) as error:
        chain = (error, error.__cause__, error.__context__)
        cause = next((each for each in chain if isinstance(each, petsc_error)), error)
        code = getattr(cause, "ierr", None)
        # PETSc's message follows its call stack.
        lines = [re.sub(r"^\[\d+\] *", "", line) for line in str(cause).splitlines()]
        told = [line for line in lines if line and not re.search(r"\(\) (at|line) ", line)]
        message = f"PETSc or SLEPc failed: {'; '.join(told)}"
        if code == _OUT_OF_MEMORY:
            raise TooLarge(f"the job is too large: {message}") from error
        if code in _BAD_OPTION:
            raise ValueError(f"{message} (check PETSc's options)") from error
        raise ConvergenceError(message) from error
