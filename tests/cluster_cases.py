"""More cases for test_parallel.py: PETSc's options and failures, and the limits of MPI."""

import logging
import sys
from contextlib import contextmanager
from pathlib import Path

import meshio
import numpy as np
import pytest
from forms import convection
from mpi4py import MPI
from numpy.testing import assert_allclose, assert_array_equal
from parallel_cases import same, same_source
from petsc4py import PETSc

import hho_skfem as hho
from hho_skfem import meshes
from hho_skfem.base import team
from hho_skfem.io.vtu_out import write_vtu
from hho_skfem.linalg.petsc import failures, ksp, matrix

WORLD = MPI.COMM_WORLD


@contextmanager
def options(**values):
    for name, value in values.items():
        PETSc.Options()[name] = value
    yield
    for name in values:
        del PETSc.Options()[name]


def chosen_preconditioners():
    mesh = meshes.voronoi(60)
    reference = hho.eigensolve(mesh, 3, backend="scipy").eigenvalues
    for kind in ("jacobi", "bjacobi", "asm", "sor", "gamg", "mg", "none", "lu", "cholesky"):
        with options(st_pc_type=kind):
            assert_allclose(hho.eigensolve(mesh, 3, backend="slepc").eigenvalues, reference, 1e-9)
    with options(st_pc_type="bjacobi"):
        same(mesh, 2, solver="direct")
        same(mesh, 2, equation=hho.Forms(convection, b=[3, 0]))
        same_source(mesh, 1, potential=-60)
        with pytest.raises(ValueError, match="-st_pc_type"):
            hho.eigensolve(mesh, target=100, backend="slepc")


def true_residuals():
    """SLEPc then multiplies by the Schur complement itself, and so checks it."""
    mesh, weighted = meshes.square(10), hho.Steklov(lambda x: 1 + x[0])
    with options(eps_true_residual=1, eps_tol=1e-6):
        for problem in (
            {},
            {"boundary": {"top": weighted, "left": weighted}},
            {"boundary": weighted, "potential": 1, "density": 3},
        ):
            alone = hho.eigensolve(mesh, 3, backend="scipy", **problem).eigenvalues
            assert_allclose(hho.eigensolve(mesh, 3, backend="slepc", **problem).eigenvalues, alone)


def mumps_workspace():
    """A negative margin leaves MUMPS less than it has estimated."""
    retries, log = [], logging.getLogger("hho_skfem")
    log.setLevel(logging.INFO)
    log.addFilter(lambda record: "workspace" in record.msg and retries.append(record))
    by_mumps = {"st_pc_type": "lu", "st_pc_factor_mat_solver_type": "mumps"}
    with options(st_mat_mumps_icntl_14=-80, **by_mumps):
        same_source(meshes.cube(6), 1)
        assert retries and PETSc.Options().getInt("st_mat_mumps_icntl_14") == -80
        ksp.MOST_WORKSPACE = 0
        with pytest.raises(ValueError, match="MUMPS ran out of memory"):
            hho.solve_source(meshes.cube(6), 1, backend="slepc")


def petsc_failures():
    mesh = meshes.square(12)
    for name in ("eps_type", "st_pc_type", "st_ksp_type", "coarse_pc_type"):
        solver = "iterative" if name == "coarse_pc_type" else "auto"
        with options(**{name: "nonsense"}), pytest.raises(ValueError, match="failed.*nonsense"):
            hho.eigensolve(mesh, 2, backend="slepc", solver=solver)
    with options(eps_ncv=1), pytest.raises(hho.ConvergenceError, match="failed.*ncv"):
        hho.eigensolve(mesh, 3, backend="slepc")
    with pytest.raises(hho.ConvergenceError, match="no exception set"), failures.own_errors():
        raise SystemError("no exception set")
    same(mesh, 2)
    for limit, message in ((1000, "nonzeros on one rank need"), (100, "unknowns need")):
        matrix.largest_index = lambda limit=limit: limit
        with pytest.raises(ValueError, match=f"{message} a PETSc with 64-bit"):
            hho.eigensolve(mesh, 2, backend="slepc")


class ShortMessages(MPI.Intracomm):
    """Refuses long messages, as MPI 3 does those over 2 GB."""

    def Alltoallv(self, sent, received):
        assert max(sent[0].nbytes, received[0].nbytes) <= team.MESSAGE_BYTES
        super().Alltoallv(sent, received)

    def Allreduce(self, sent, received, op):
        assert received.nbytes <= team.MESSAGE_BYTES
        super().Allreduce(sent, received, op)


def long_messages():
    team.MESSAGE_BYTES = 500
    ranks = team.Team(ShortMessages(WORLD))
    rows = [np.arange(600.0 * rank).reshape(-1, 2) for rank in range(WORLD.size)]
    assert_array_equal(ranks.gather(rows[WORLD.rank]), np.vstack(rows))
    assert_array_equal(ranks.sum(rows[1]), WORLD.size * rows[1])
    assert_array_equal(ranks.broadcast(rows[1] + WORLD.rank), rows[1])
    assert hho.distribute(meshes.voronoi(40), ranks.comm).refined(1).nelements > 40


def without_metis():
    sys.modules["pymetis"] = None
    assert same(meshes.square(9), 1).mesh.nelements == 27


def one_piece():
    """Base64 has no breaks, wherever the ranks' bytes meet."""
    for counts in ((1, 1, 1), (0, 2, 0), (4, 0, 3), (2, 1, 5), (3, 3, 0)):
        own = slice(2 * sum(counts[: WORLD.rank]), 2 * sum(counts[: WORLD.rank + 1]))
        x = np.arange(2.0 * sum(counts))
        lines = np.arange(len(x[own])).reshape(-1, 2)
        data = {"u": x[own] / 7}, {"values": np.array([1.5, 2])}
        write_vtu(Path("a.vtu"), team.Team(WORLD), x[own, None], lines, *data)
        read = meshio.read("a.vtu")
        assert_array_equal(read.points[read.cells_dict["line"], 0].ravel(), x)
        assert_array_equal(read.point_data["u"], x / 7)
        assert_array_equal(read.field_data["values"], [1.5, 2])


if __name__ == "__main__":
    for case in sys.argv[1:]:
        globals()[case]()
    WORLD.Barrier()
    if WORLD.rank == 0:
        print("passed")
