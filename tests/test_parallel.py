"""SLEPc and MPI, each case in a real mpirun under a time-out."""

import json

import numpy as np
import pytest
from support import ROOT, output_of, run, values

from hho_skfem import exact, meshes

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
        ("on_plates", 3),
        ("in_cavities", 3),
        ("crystals", 1),
        ("crystals", 3),
        ("fewer_cells_than_ranks", 3),
        ("errors_reach_every_rank", 3),
        ("fifty_solves", 2),
        ("adapt_on_the_lshape", 2),
        ("adapt_for_every_equation", 3),
        ("adapt_keeps_the_data", 3),
        ("adapt_stops_on_every_rank", 2),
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


def test_the_command_adapts():
    line = "-m hho_skfem solve lshape:1 --tol 1e-7 --interval 15 20 --json"
    record = json.loads(output_of(*line.split(), ranks=2))
    np.testing.assert_allclose(record["eigenvalues"], exact.lshape(3).eigenvalues[1:], rtol=1e-7)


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


@pytest.mark.parametrize(
    ("cases", "ranks"),
    [
        ("chosen_preconditioners petsc_failures", 1),
        ("chosen_preconditioners petsc_failures", 2),
        ("true_residuals mumps_workspace", 2),
        ("one_piece without_metis long_messages", 3),
    ],
)
def test_cluster_cases(cases, ranks, tmp_path):
    words = "-m", "mpi4py", ROOT / "tests/cluster_cases.py", *cases.split()
    assert "passed" in output_of(*words, ranks=ranks, cwd=tmp_path)


def test_petsc_is_a_guest_in_a_script():
    code = """import os, signal, hho_skfem as hho
caught, numbers = [], (signal.SIGTERM, signal.SIGHUP, signal.SIGUSR1)
for number in numbers:
    signal.signal(number, lambda number, _: caught.append(number))
hho.eigensolve(hho.meshes.square(12), 1, backend="slepc")
for number in numbers:
    os.kill(os.getpid(), number)
from petsc4py import PETSc
options = PETSc.Options()
print(len(caught), "n" in options, options.getInt("eps_ncv"))"""
    line = "-n 3 -h --mesh a.msh -num_modes 2 -eps_ncv 17"
    done = run("-c", code, *line.split())
    assert (done.stdout, done.stderr) == ("3 False 17\n", "")


def test_a_petsc_that_the_script_has_started_is_left_alone():
    code = """import mpi4py.MPI, petsc4py; petsc4py.init(["script", "-eps_ncv", "17"])
import hho_skfem as hho
from petsc4py import PETSc
before = PETSc.Options().getAll()
hho.eigensolve(hho.meshes.square(12), 1, backend="slepc")
print(PETSc.Options().getAll() == before)"""
    assert output_of("-c", code, "-eps_ncv", "30") == "True\n"


def test_a_misspelt_option_is_reported_and_spares_the_json():
    line = "-m hho_skfem solve square -n 1 --json -eps_monitr -eps_ncv 20"
    done = run(*line.split())
    assert json.loads(done.stdout)["eigenvalues"] == pytest.approx([19.739], 1e-4)
    assert done.stderr.count("\n") == 1 and "-eps_monitr" in done.stderr


@pytest.mark.parametrize(
    ("words", "launcher"),
    [
        ("-log_view", {"SLURM_STEP_NUM_TASKS": "2"}),
        ("--backend slepc", {"MPI_LOCALNRANKS": "2", "PMI_ID": "0"}),
    ],
)
def test_ranks_that_mpi_does_not_see_are_an_error(words, launcher):
    # MPI starts first, so that it takes no notice of a launcher that is not there.
    code = f"""import os, sys, mpi4py.MPI, pytest, hho_skfem as hho, hho_skfem.cli
os.environ.update({launcher})
with pytest.raises(ValueError, match="MPI sees one"):
    hho.distribute(hho.meshes.square(2), mpi4py.MPI.COMM_WORLD)
hho.distribute(hho.meshes.square(2), mpi4py.MPI.COMM_SELF)
sys.exit(hho.cli.main())"""
    done = run("-c", code, "solve", "square", *words.split())
    assert done.returncode == 1 and "eigenvalue" not in done.stdout
    assert done.stderr.startswith("hho-skfem: error:") and "MPI sees one" in done.stderr


def test_mpi_is_asked_if_the_launcher_hides_the_size():
    code = """import hho_skfem as hho
from hho_skfem.eigen import backends
backends.launched_ranks, backends.hides_size = lambda: 1, lambda: True
print(hho.distribute(hho.meshes.square(4)).nelements < 16)"""
    assert output_of("-c", code, ranks=2).count("True") == 2
