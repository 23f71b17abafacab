"""What a solver for the face matrix S offers, and which kind of solver a pencil allows.

There are two kinds. A factorization takes any S, and if S is Hermitian it also counts the negative
eigenvalues. Conjugate gradients under multigrid need only linear memory, but they need a positive
definite S and a coarse space, and they count nothing.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from ..assembly.pencil import Pencil
from ..base.arrays import Array

USE_DIRECT = 'use solver="direct", which on several ranks needs a PETSc with MUMPS'
UNSOLVED = (
    "the face system was not solved ({}): if it is indefinite or very ill-conditioned, "
    + USE_DIRECT
)


class Solver(Protocol):
    """An exact or approximate inverse of a matrix, for right sides (rows, n).

    `close` frees its memory, and may be called twice. Both methods are collective.
    """

    def solve(self, right: Array, /) -> Array: ...

    def close(self) -> None: ...


class FaceSolver(Solver, Protocol):
    """A solver for S. Making one raises `SingularShift` if S is singular."""

    #: How many eigenvalues of S are negative; None if the solver cannot tell.
    negatives: int | None


@dataclass
class Factorization:
    """A `FaceSolver` on one process. Its factors live as long as the function `solve` does."""

    solve: Callable[[Array], Array]
    negatives: int | None

    def close(self) -> None:
        self.solve = _closed


def _closed(right: Array) -> Array:
    raise ValueError("the factorization is closed")


def multigrid_obstacle(pencil: Pencil) -> str:
    """Why multigrid cannot serve this pencil at any shift, as the start of a message; or ""."""
    if not pencil.hermitian:
        return "a problem that is not selfadjoint needs a factorization"
    return pencil.forms.needs_factorization or pencil.null_space.needs_factorization


def suits_multigrid(pencil: Pencil) -> bool:
    """Whether multigrid can find the lowest modes.

    It cannot count eigenvalues, so it also needs a shift that is known to be below them all.
    """
    return pencil.has_lower_bound and not multigrid_obstacle(pencil)
