"""Functions of NumPy vectors as PETSc's matrices and preconditioner, with an EPS on them."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from types import SimpleNamespace
from typing import Any

import numpy as np

from ...base.arrays import Array
from ...base.errors import ConvergenceError
from ...base.team import Team
from ...linalg.petsc.failures import own_errors
from ...linalg.petsc.loader import load
from ...linalg.petsc.matrix import communicator

Operator = Callable[[Array], Array]


class Shell:
    """Leaving its `stack` destroys all that it has made."""

    def __init__(self, team: Team, size: int, product: Operator) -> None:
        self.stack, self._comm = ExitStack(), communicator(team)
        self._layout = size, int(team.sum(size))
        self.failure: BaseException | None = None
        self.matrix = self.wrapped(product)
        self.eps = self.owned(load().SLEPc.EPS().create(self._comm))
        self.eps.setOperators(self.matrix)

    def owned(self, thing: Any) -> Any:
        self.stack.callback(thing.destroy)
        return thing

    def wrapped(self, product: Operator) -> Any:
        context, sizes = SimpleNamespace(mult=self._guarded(product)), (self._layout,) * 2
        matrix = self.owned(load().PETSc.Mat().createPython(sizes, context, comm=self._comm))
        matrix.setUp()
        return matrix

    def precondition(self, st: Any, inverse: Operator) -> None:
        ksp = self.owned(st.getKSP())
        ksp.setOptionsPrefix("hho_shell_")
        ksp.setType("preonly")
        pc = self.owned(ksp.getPC())
        pc.setType("python")
        pc.setPythonContext(SimpleNamespace(apply=self._guarded(inverse)))

    def vector(self, values: Array) -> Any:
        made = self.owned(self.matrix.createVecRight())
        made.setArray(values)
        return made

    def _guarded(self, operator: Operator) -> Callable[[Any, Any, Any], None]:
        """An exception must not pass through PETSc, so it is kept while the iteration runs out."""

        def apply(_: Any, x: Any, y: Any) -> None:
            vector = x.getArray(readonly=True)[:, None]
            try:
                vector = vector if self.failure else operator(vector)
            except BaseException as error:
                self.failure = error
            y.setArray(vector[:, 0])

        return apply

    def solve(self) -> None:
        try:
            with own_errors():
                self.eps.solve()
        except (ConvergenceError, ValueError) as error:
            self.failure = self.failure or ConvergenceError(str(error))
        if self.failure:
            raise self.failure

    def eigenpairs(self, most: int) -> tuple[Array, Array]:
        found, room = min(self.eps.getConverged(), most), self.vector(np.zeros(self._layout[0]))
        values, vectors = (
            np.empty(found),
            np.empty((self._layout[0], found), load().PETSc.ScalarType),
        )
        for number in range(found):
            values[number] = self.eps.getEigenpair(number, room).real
            vectors[:, number] = room.getArray(readonly=True)
        return values, vectors


def real_vectors(team: Team, vectors: Array) -> Array:
    """Eigenvectors of a real symmetric operator, from those that a complex SLEPc gives."""
    if not team.any(vectors.imag.any()):
        return vectors.real.copy()
    real = (vectors * np.exp(-0.5j * np.angle(team.sum((vectors**2).sum(axis=0))))).real
    squares, axes = map(team.broadcast, np.linalg.eigh(team.sum(real.T @ real)))
    return real @ (axes / np.sqrt(squares)) @ axes.T
