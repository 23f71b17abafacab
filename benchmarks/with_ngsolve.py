"""A case in NGSolve: by its sparse Cholesky under ARPACK, or by its LOBPCG with multigrid."""

from __future__ import annotations

from collections.abc import Callable

import netgen.meshing
import ngsolve as ng
import numpy as np
from case import LAME, SHEAR, Case, Work, by_arpack
from ngsolve.eigenvalues import LOBPCG
from threadpoolctl import threadpool_limits


def _mesh(case: Case) -> ng.Mesh:
    mesh, dim = case.mesh, case.mesh.dim()
    native = netgen.meshing.Mesh(dim=dim)
    native.AddPoints(np.ascontiguousarray(np.pad(mesh.p.T, [(0, 0), (0, 3 - dim)])))
    walls = mesh.facets_satisfying(lambda x: x[0] == 0) if case.solid else mesh.boundary_facets()
    tables = case.cells([0, 1, 3, 2, 4, 5, 7, 6]), mesh.facets[:, walls].T
    for rank, name, cells in zip((dim, dim - 1), ("domain", "wall"), tables):
        data = np.ascontiguousarray(cells, dtype=np.int32)
        native.AddElements(dim=rank, index=native.AddRegion(name, dim=rank), data=data, base=0)
    ng.SetNumThreads(case.threads)
    ng.SetHeapSize(10**9)
    threadpool_limits(1, "blas")  # BLAS threads would fight NGSolve's own for the cores
    return ng.Mesh(native)


def _forms(case: Case, mesh: ng.Mesh, condense: bool) -> tuple:
    space = (ng.VectorH1 if case.solid else ng.H1)(mesh, order=case.degree, dirichlet="wall")
    u, v = space.TnT()
    if case.solid:
        strains = ng.InnerProduct(ng.Sym(ng.Grad(u)), ng.Sym(ng.Grad(v)))
        energy = 2 * SHEAR * strains + LAME * ng.div(u) * ng.div(v)
    else:
        energy = ng.grad(u) * ng.grad(v)
    # Told of the symmetry, it assembles a tenth faster.
    mass = ng.BilinearForm(u * v * ng.dx, symmetric=True).Assemble().mat
    return space, ng.BilinearForm(energy.Compile() * ng.dx, condense=condense, symmetric=True), mass


def direct(case: Case) -> Work:
    """With static condensation where cells have interior unknowns."""
    mesh = _mesh(case)

    def work() -> np.ndarray:
        with ng.TaskManager():
            condense = case.degree > (1 if len(case.mesh.t) == 8 else mesh.dim)
            space, a, m = _forms(case, mesh, condense)
            inverse = a.Assemble().mat.Inverse(space.FreeDofs(condense), inverse="sparsecholesky")
            if condense:
                one = ng.IdentityMatrix(space.ndof)
                inverse = (
                    (one + a.harmonic_extension) @ inverse @ (one + a.harmonic_extension_trans)
                )
                inverse = inverse + a.inner_solve
            free = np.flatnonzero(np.array(space.FreeDofs()))
            x, y = m.CreateColVector(), m.CreateColVector()
            x[:] = 0

            def times(operator: object) -> Callable:
                def product(vector: np.ndarray) -> np.ndarray:
                    x.FV().NumPy()[free] = vector
                    y.data = operator * x
                    return y.FV().NumPy()[free]

                return product

            return by_arpack(len(free), case, times(m), times(inverse))

    return work


def lobpcg(case: Case) -> Work:
    """It has no test of convergence, so it is given the fewest steps that meet the error."""
    mesh, options = _mesh(case), dict(case.options)
    steps, vectors, kind = (options.pop(name) for name in ("steps", "vectors", "kind"))

    def work() -> np.ndarray:
        with ng.TaskManager():
            _, a, m = _forms(case, mesh, False)
            preconditioner = ng.Preconditioner(a, kind, **options)
            a.Assemble()
            values = LOBPCG(a.mat, m, preconditioner.mat, vectors, steps, printrates=False)[0]
            return np.array(values)[: case.modes]

    return work
