"""Functions of NumPy vectors as PETSc's shell matrices and preconditioner, with an EPS on them.

An exception must not pass through PETSc's C code, which would leave its objects half changed. So
the first one that a function raises is kept. From then on all functions act as the identity, on
which the iteration soon ends, and `solve` raises it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from types import SimpleNamespace
from typing import Any

import numpy as np

from ...base.arrays import Array
from ...base.errors import ConvergenceError
from ...base.team import Team
from ...linalg.petsc.failures import own_errors
from ...linalg.petsc.loader import load
from ...linalg.petsc.matrix import Owner, communicator

Operator = Callable[[Array], Array]


class Shell(Owner):
    """SLEPc's eigensolver `eps`, for the `matrix` that applies `product` to columns (size, 1).

    `size` is this rank's part. The end of a `with` destroys all that it has made. Collective.
    """

    def __init__(self, team: Team, size: int, product: Operator) -> None:
        super().__init__()
        self._comm, self._layout = communicator(team), (size, int(team.sum(size)))
        self.failure: BaseException | None = None
        self.matrix = self.wrapped(product)
        self.eps = self.own(load().SLEPc.EPS().create(self._comm))
        self.eps.setOperators(self.matrix)

    def wrapped(self, product: Operator) -> Any:
        """A square shell matrix for this function."""
        context, sizes = SimpleNamespace(mult=self._callback(product)), (self._layout,) * 2
        matrix = self.own(load().PETSc.Mat().createPython(sizes, context, comm=self._comm))
        matrix.setUp()
        return matrix

    def transformation(self, kind: str, inverse: Operator) -> Any:
        """The EPS's spectral transformation, now of this kind and with this for its solver."""
        st = self.own(self.eps.getST())
        st.setType(kind)
        ksp = self.own(st.getKSP())
        # The prefix st_ is kept for the solver of the face system.
        ksp.setOptionsPrefix("hho_shell_")
        ksp.setType("preonly")
        pc = self.own(ksp.getPC())
        pc.setType("python")
        pc.setPythonContext(SimpleNamespace(apply=self._callback(inverse)))
        return st

    def vector(self, values: Array) -> Any:
        """A PETSc vector with this rank's values."""
        made = self.own(self.matrix.createVecRight())
        made.setArray(values)
        return made

    def _callback(self, operator: Operator) -> Callable[[Any, Any, Any], None]:
        """The function in the form that PETSc calls, y ← operator(x). It never raises."""

        def apply(_: Any, x: Any, y: Any) -> None:
            vector = x.getArray(readonly=True)[:, None]
            try:
                vector = vector if self.failure else operator(vector)
            except BaseException as error:
                self.failure = error
            y.setArray(vector[:, 0])

        return apply

    def solve(self, start: Iterable[Array]) -> None:
        """Runs the EPS from these vectors. The user's options override all that was set before."""
        self.eps.setFromOptions()
        self.eps.setInitialSpace([self.vector(each) for each in start])
        try:
            with own_errors():
                self.eps.solve()
        except (ConvergenceError, ValueError) as error:
            self.failure = self.failure or ConvergenceError(str(error))
        if self.failure:
            raise self.failure

    def eigenpairs(self, most: int) -> tuple[Array, Array]:
        """Up to so many real values that have converged, and their vectors (size, n)."""
        found, size = min(self.eps.getConverged(), most), self._layout[0]
        values, vectors = np.empty(found), np.empty((size, found), load().PETSc.ScalarType)
        vector = self.vector(np.zeros(size))
        for number in range(found):
            values[number] = self.eps.getEigenpair(number, vector).real
            vectors[:, number] = vector.getArray(readonly=True)
        return values, vectors


def real_vectors(team: Team, vectors: Array) -> Array:
    """Eigenvectors of a real symmetric operator, from those that a complex SLEPc gives.

    Each is turned by the phase that makes its real part largest. Those real parts are then made
    orthonormal by the least change, X (XᵀX)^(−½). Collective.
    """
    if not team.any(vectors.imag.any()):
        return vectors.real.copy()
    real = (vectors * np.exp(-0.5j * np.angle(team.sum((vectors**2).sum(axis=0))))).real
    squares, axes = map(team.broadcast, np.linalg.eigh(team.sum(real.T @ real)))
    return real @ (axes / np.sqrt(squares)) @ axes.T
