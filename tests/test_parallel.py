"""SLEPc and MPI, each case in a real mpirun under a time-out."""

import json

import numpy as np
import pytest
from support import ROOT, output_of, run, values

from hho_skfem import meshes

pytestmark = pytest.mark.slepc


@pytest.mark.parametrize(
    ("case", "ranks"),
    [
        *(("cell_kinds", ranks) for ranks in (1, 2, 3, 4)),
        ("subcommunicators", 3),
        ("multiplicity", 1),
        ("problems", 1),
        ("problems", 3),
        ("far_above_a_well", 2),
        ("iterative", 1),
        ("iterative", 2),
        ("preconditioned", 1),
        ("preconditioned", 3),
        ("without_mumps", 1),
        ("without_mumps", 2),
        ("refinement_in_place", 3),
        ("matrices", 1),
        ("matrices", 2),
        ("files", 3),
        ("pictures", 3),
        ("estimates", 3),
        ("on_surfaces", 3),
        ("fewer_cells_than_ranks", 3),
        ("errors_reach_every_rank", 3),
        ("fifty_solves", 2),
        *((case, ranks) for case in ("real_equations", "complex_equations") for ranks in (1, 2, 3)),
    ],
)
def test_case(case, ranks, tmp_path):
    script = ROOT / "tests/parallel_cases.py"
    assert "passed" in output_of("-m", "mpi4py", script, case, ranks=ranks, cwd=tmp_path, limit=300)


def test_the_command_prints_once():
    record = json.loads(
        output_of("-m", "hho_skfem", "solve", "square:4", "--refine", "2", "--json", ranks=3)
    )
    np.testing.assert_allclose(record["eigenvalues"], values(meshes.square(16)), rtol=1e-10)
    done = run("-m", "hho_skfem", "solve", "missing.msh", ranks=3)
    assert done.returncode != 0 and done.stderr.count("no such file") == 1


def test_slepc_runs_its_own_preconditioned_solver_if_asked():
    words = "-m hho_skfem solve cube:6 -n 1 -eps_type lobpcg -eps_view -coarse_ksp_view"
    output = output_of(*words.split(), ranks=2)
    for word in ("type: lobpcg", "(coarse_)", "29.6"):
        assert word in output


def test_petsc_options_get_through():
    options = [
        "-eps_monitor",
        "-log_view",
        "-st_ksp_type",
        "cg",
        "-st_pc_type",
        "jacobi",
        "-st_ksp_rtol",
        "1e-13",
    ]
    output = output_of("-m", "hho_skfem", "solve", "square", "-n", "1", *options, ranks=2)
    for word in ("EPS nconv", "EPSSolve", "19.739"):
        assert word in output
    assert "MatCholFctrNum" not in output
