"""SLEPc's preconditioned eigensolvers, on the operator and the multigrid of our own LOBPCG.

They run only if the user asks, by `-eps_type lobpcg` or `-eps_type gd`.

1. Our start vectors are flattened to vectors that have each unknown on one rank only.
2. SLEPc finds the largest μ of B x = μ A x, where A is the shifted stiffness. The matrices change
   places because its inner product must be definite, and B is not.
3. Its modes replace the start vectors. Our own LOBPCG then goes on from them, and so checks that
   they have converged and that none is missing.
"""

from __future__ import annotations

import numpy as np

from ...base.arrays import Array
from ...linalg.petsc.failures import own_errors
from ...linalg.petsc.loader import load
from ..systems import Fine
from .shell import Operator, Shell, real_vectors

EPS_TYPES = ("lobpcg", "gd")


def improve(system: Fine, block: Array, count: int, limit: float) -> None:
    """Replace the first columns of a block by the modes that SLEPc finds from them."""
    flat, slepc = _Flat(system), load().SLEPc
    start = flat.from_block(block[:, :count])
    with own_errors(), Shell(system.team, len(start), flat.mass) as shell:
        eps = shell.eps
        eps.setOperators(shell.matrix, shell.wrapped(flat.stiffness))
        eps.setProblemType(slepc.EPS.ProblemType.GHEP)
        eps.setDimensions(count)
        eps.setWhichEigenpairs(slepc.EPS.Which.LARGEST_REAL)
        # Its residual is a Euclidean one, whose size depends on the units.
        images = flat.stiffness(start)
        eps.setTolerances(limit * _least_norm(system, start, images), 400)
        eps.setConvergenceTest(slepc.EPS.Conv.REL)
        shell.transformation("precond", flat.preconditioner).setPreconditionerMat(shell.matrix)
        shell.solve(start.T)
        vectors = shell.eigenpairs(count)[1]
    if vectors.shape[1] == count:
        real = vectors.dtype != block.dtype
        block[:, :count] = flat.to_block(real_vectors(system.team, vectors) if real else vectors)


def _least_norm(system: Fine, vectors: Array, images: Array) -> float:
    """The least ‖A x‖ among the vectors x, each scaled to xᴴA x = 1, given their images A x."""
    sums = [(each.conj() * images).real.sum(axis=0) for each in (images, vectors)]
    return float(np.sqrt(np.divide(*system.team.sum(np.array(sums))).min()))


class _Flat:
    """A, B and the preconditioner, on vectors that hold z and then the rows of the face system.

    Ours work on the blocks (v, z, face vectors) of `Decoupled`, so each converts there and back.
    """

    def __init__(self, system: Fine) -> None:
        self.system, self.operator = system, system.operator

    def from_block(self, block: Array) -> Array:
        _, z, faces = self.operator.parts(block)
        owned = faces[: self.operator.skeleton.numbering.owned]
        return np.vstack([z, owned.reshape(-1, z.shape[1])])

    def to_block(self, vectors: Array) -> Array:
        z, owned = np.split(vectors, [self.operator.pencil.size])
        faces = self.operator.skeleton.face_vectors(owned).reshape(-1, z.shape[1])
        return np.vstack([np.zeros_like(z), z, faces])

    def _in_parts(self, operation: Operator, vectors: Array) -> Array:
        """Applies an operation on blocks to flat vectors.

        A complex PETSc hands complex vectors to a real problem too, which takes their two parts as
        columns.
        """
        if vectors.dtype == self.operator.dtype:
            return self.from_block(operation(self.to_block(vectors)))
        return self._in_parts(operation, vectors.view(float)).view(complex)

    def _residuals(self, block: Array, loads: Array) -> Array:
        """The block A x − Gᴴ loads, where G maps x to its cell vector v, so that B = GᴴG."""
        out, width = np.zeros_like(block), block.shape[1]
        _, on_cells, on_faces = self.operator.parts(out)
        self.operator.residuals(block, np.zeros((width, width)), loads, on_cells, on_faces)
        return out

    def stiffness(self, vectors: Array) -> Array:
        none = np.zeros((self.operator.pencil.size, 1))
        return self._in_parts(lambda block: self._residuals(block, none), vectors)

    def mass(self, vectors: Array) -> Array:
        def times(block: Array) -> Array:
            v = self.operator.parts(block)[0]
            # This fills in v = G x.
            self.operator.products(block, [], np.zeros((len(v), 1)))
            return self._residuals(np.zeros_like(block), -v)

        return self._in_parts(times, vectors)

    def preconditioner(self, vectors: Array) -> Array:
        def cycled(block: Array) -> Array:
            faces = self.operator.parts(block)[2]
            self.system.cycle.apply(faces.copy(), faces, self.system.coarse.solver.solve)
            return block

        return self._in_parts(cycled, vectors)
