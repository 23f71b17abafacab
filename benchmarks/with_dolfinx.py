"""A case in DOLFINx, on all ranks: by SLEPc's shift-invert with MUMPS, or its LOBPCG with GAMG."""

from __future__ import annotations

from collections.abc import Callable

from mpi4py import MPI  # isort: skip (MPI must be loaded first)
import basix.ufl
import dolfinx.fem.petsc
import numpy as np
import ufl
from case import LAME, SHEAR, TOLERANCE, Case, Work
from petsc4py import PETSc
from slepc4py import SLEPc

WORLD = MPI.COMM_WORLD


def _mesh(case: Case) -> dolfinx.mesh.Mesh:
    dim, rows = case.mesh.dim(), slice(None if WORLD.rank == 0 else 0)
    cell = {3: "triangle", 4: "tetrahedron", 8: "hexahedron"}[len(case.mesh.t)]
    geometry = ufl.Mesh(basix.ufl.element("Lagrange", cell, 1, shape=(dim,)))
    cells = np.ascontiguousarray(case.cells(list(range(8)))[rows], dtype=np.int64)
    return dolfinx.mesh.create_mesh(WORLD, cells, e=geometry, x=case.mesh.p.T[rows].copy())


def _forms(case: Case, mesh: dolfinx.mesh.Mesh) -> tuple:
    space = dolfinx.fem.functionspace(mesh, ("Lagrange", case.degree, (3,) * case.solid))
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    if case.solid:
        strains = ufl.inner(ufl.sym(ufl.grad(u)), ufl.sym(ufl.grad(v)))
        energy = 2 * SHEAR * strains + LAME * ufl.div(u) * ufl.div(v)
    else:
        energy = ufl.dot(ufl.grad(u), ufl.grad(v))
    return space, *dolfinx.fem.form([energy * ufl.dx, ufl.inner(u, v) * ufl.dx])


def _prepared(case: Case, set_up: Callable) -> Work:
    mesh, dim = _mesh(case), case.mesh.dim()

    def work() -> np.ndarray:
        space, a, m = _forms(case, mesh)
        mesh.topology.create_connectivity(dim - 1, dim)
        if case.solid:
            walls = dolfinx.mesh.locate_entities_boundary(mesh, dim - 1, lambda x: x[0] == 0)
        else:
            walls = dolfinx.mesh.exterior_facet_indices(mesh.topology)
        nodes = dolfinx.fem.locate_dofs_topological(space, dim - 1, walls)
        fixed = dolfinx.fem.dirichletbc(np.zeros((3,) * case.solid), nodes, space)
        a, m = (
            dolfinx.fem.petsc.assemble_matrix(f, [fixed], diag=d) for f, d in ((a, 1.0), (m, 1e-9))
        )
        a.assemble(), m.assemble()
        eps = SLEPc.EPS().create(WORLD)
        eps.setOperators(a, m)
        eps.setProblemType(SLEPc.EPS.ProblemType.GHEP)
        eps.setDimensions(case.modes)
        eps.setTolerances(case.options.get("tolerance", TOLERANCE), 1000)
        set_up(eps, space, a)
        eps.solve()
        return np.sort([eps.getEigenvalue(index).real for index in range(case.modes)])

    _forms(case, mesh)
    return work


def direct(case: Case) -> Work:
    def set_up(eps: SLEPc.EPS, *_: object) -> None:
        eps.setTarget(0.0)
        eps.getST().setType("sinvert")
        eps.getST().getKSP().setType("preonly")
        eps.getST().getKSP().getPC().setType("cholesky")
        eps.getST().getKSP().getPC().setFactorSolverType("mumps")

    return _prepared(case, set_up)


def lobpcg(case: Case) -> Work:
    def set_up(eps: SLEPc.EPS, space: dolfinx.fem.FunctionSpace, a: PETSc.Mat) -> None:
        eps.setType("lobpcg")
        eps.setWhichEigenpairs(SLEPc.EPS.Which.SMALLEST_REAL)
        eps.getST().getKSP().setType("preonly")
        eps.getST().getKSP().getPC().setType("gamg")
        a.setOption(PETSc.Mat.Option.SPD, True)
        if case.solid:
            owned = space.tabulate_dof_coordinates()[: space.dofmap.index_map.size_local]
            places = PETSc.Vec().createWithArray(owned.ravel(), bsize=3, comm=WORLD)
            a.setNearNullSpace(PETSc.NullSpace().createRigidBody(places))
        if WORLD.size > 1:
            # The same cycle, a vector at a time: on a block, PETSc 3.25 crashes in parallel.
            PETSc.Options().insertString("-st_pc_type composite -st_pc_composite_pcs gamg")
        PETSc.Options().insertString(case.options.get("petsc", ""))
        eps.setFromOptions()

    return _prepared(case, set_up)
