"""The same eigenproblem in each library.

Each function builds the library's own mesh, which is not timed, and returns the timed work.
The peers stop at a residual of 1e-7, not at round-off. At 1e-6 ARPACK misses an eigenvalue of A.
"""

from __future__ import annotations

import logging
import warnings
from collections.abc import Callable

import numpy as np
import skfem
from scipy.sparse.linalg import LinearOperator, eigsh, splu
from threadpoolctl import threadpool_limits

Work = Callable[[], np.ndarray]
TOLERANCE = 1e-7


def hho(mesh: skfem.Mesh, modes: int, degree: int, threads: int) -> Work:
    import hho_skfem

    warnings.filterwarnings("ignore", ".*not resolved")
    cell_degree = degree + (degree >= 4)  # the best choice, and the default on A and D
    return lambda: (
        hho_skfem.eigensolve(mesh, modes, degree=degree, cell_degree=cell_degree).eigenvalues
    )


def hho_forms(mesh: skfem.Mesh, modes: int, degree: int, threads: int) -> Work:
    from skfem.models import laplace

    import hho_skfem

    equation = hho_skfem.Forms(laplace)
    return lambda: hho_skfem.eigensolve(mesh, modes, degree=degree, equation=equation).eigenvalues


def _lowest(size: int, modes: int, mass: Callable, solve: Callable) -> np.ndarray:
    mass, inverse = (LinearOperator((size, size), each, dtype=float) for each in (mass, solve))
    start = np.random.default_rng(0).random(size)
    found = eigsh(mass, modes, mass, sigma=0, OPinv=inverse, tol=TOLERANCE, v0=start)[0]
    return np.sort(found)


def ngsolve(mesh: skfem.Mesh, modes: int, degree: int, threads: int) -> Work:
    """Static condensation where cells have interior unknowns, and its sparse Cholesky."""
    import netgen.meshing
    import ngsolve as ng

    dim = mesh.dim()
    native = netgen.meshing.Mesh(dim=dim)
    native.AddPoints(np.ascontiguousarray(np.pad(mesh.p.T, [(0, 0), (0, 3 - dim)])))
    for rank, name, cells in (
        (dim, "domain", mesh.t),
        (dim - 1, "wall", mesh.facets[:, mesh.boundary_facets()]),
    ):
        data = np.ascontiguousarray(cells.T, dtype=np.int32)
        native.AddElements(dim=rank, index=native.AddRegion(name, dim=rank), data=data, base=0)
    native = ng.Mesh(native)
    ng.SetNumThreads(threads)
    threadpool_limits(1, "blas")  # BLAS threads would fight NGSolve's own for the cores

    def work() -> np.ndarray:
        with ng.TaskManager():
            space, condense = ng.H1(native, order=degree, dirichlet="wall"), degree > dim
            u, v = space.TnT()
            a = ng.BilinearForm(ng.grad(u) * ng.grad(v) * ng.dx, condense=condense).Assemble()
            m = ng.BilinearForm(u * v * ng.dx).Assemble().mat
            inverse = a.mat.Inverse(space.FreeDofs(condense), inverse="sparsecholesky")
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

            return _lowest(len(free), modes, times(m), times(inverse))

    return work


def scikit_fem(mesh: skfem.Mesh, modes: int, degree: int, threads: int, tuned: bool = True) -> Work:
    """SuperLU in its symmetric mode, which is faster than what `eigsh` sets up."""
    from skfem.models.poisson import laplace, mass

    logging.getLogger("skfem").setLevel(logging.ERROR)
    element = getattr(skfem, f"Element{'Tri' if mesh.dim() == 2 else 'Tet'}P{degree}")

    def work() -> np.ndarray:
        basis = skfem.Basis(mesh, element())
        a, m = skfem.condense(
            laplace.assemble(basis), mass.assemble(basis), D=basis.get_dofs(), expand=False
        )
        if not tuned:
            return np.sort(eigsh(a, modes, m, sigma=0)[0])
        factor = splu(a.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        return _lowest(a.shape[0], modes, m.dot, factor.solve)

    return work


def scikit_fem_default(mesh: skfem.Mesh, modes: int, degree: int, threads: int) -> Work:
    """As scikit-fem's own examples do it, with `eigsh(sigma=0)`."""
    return scikit_fem(mesh, modes, degree, threads, tuned=False)


def dolfinx(mesh: skfem.Mesh, modes: int, degree: int, threads: int) -> Work:
    """SLEPc's shift-invert with MUMPS. Compiling the forms is not timed."""
    from mpi4py import MPI  # noqa: I001 (MPI must be loaded first)
    import basix.ufl
    import dolfinx.fem.petsc
    import ufl
    from slepc4py import SLEPc

    dim, cell = mesh.dim(), "triangle" if mesh.dim() == 2 else "tetrahedron"
    geometry = ufl.Mesh(basix.ufl.element("Lagrange", cell, 1, shape=(dim,)))
    cells = np.ascontiguousarray(mesh.t.T, dtype=np.int64)
    native = dolfinx.mesh.create_mesh(MPI.COMM_SELF, cells, e=geometry, x=mesh.p.T.copy())

    def forms() -> tuple:
        space = dolfinx.fem.functionspace(native, ("Lagrange", degree))
        u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
        return space, *dolfinx.fem.form(
            [ufl.dot(ufl.grad(u), ufl.grad(v)) * ufl.dx, u * v * ufl.dx]
        )

    def work() -> np.ndarray:
        space, a, m = forms()
        native.topology.create_connectivity(dim - 1, dim)
        walls = dolfinx.mesh.exterior_facet_indices(native.topology)
        fixed = dolfinx.fem.dirichletbc(
            0.0, dolfinx.fem.locate_dofs_topological(space, dim - 1, walls), space
        )
        a, m = (
            dolfinx.fem.petsc.assemble_matrix(f, [fixed], diag=d) for f, d in ((a, 1.0), (m, 0.0))
        )
        a.assemble(), m.assemble()
        eps = SLEPc.EPS().create(MPI.COMM_SELF)
        eps.setOperators(a, m)
        eps.setProblemType(SLEPc.EPS.ProblemType.GHEP)
        eps.setDimensions(modes)
        eps.setTolerances(TOLERANCE)
        eps.setTarget(0.0)
        eps.getST().setType("sinvert")
        eps.getST().getKSP().setType("preonly")
        eps.getST().getKSP().getPC().setType("cholesky")
        eps.getST().getKSP().getPC().setFactorSolverType("mumps")
        eps.solve()
        return np.sort([eps.getEigenvalue(index).real for index in range(modes)])

    forms()
    return work


# The first word is the module that must be importable.
LIBRARIES = {
    "hho_skfem": hho,
    "hho_skfem.forms": hho_forms,
    "ngsolve": ngsolve,
    "dolfinx": dolfinx,
    "skfem": scikit_fem,
    "skfem.default": scikit_fem_default,
}
