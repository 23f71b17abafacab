"""The command line, and the import."""

import json
import sys

import numpy as np
import pytest
from mesh_files import gmsh2
from support import PI2, output_of, run

import hho_skfem as hho
from hho_skfem.cli import main

SOLID = "--equation elasticity --young 2.5 --poisson 0.25"


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "plate.msh").write_text(gmsh2(), encoding="utf-8")

    def call(line, *more):
        try:
            status = main([*line.split(), *more])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return call


@pytest.mark.parametrize(
    ("line", "truth"),
    [
        ("square:4 -n 3 -k 6", PI2 * np.array([2, 5, 5])),
        ("interval -n 2 -k 4 --cell-degree 5 --eta 3 --scaling face", [PI2, 4 * PI2]),
        ("plate.msh -n 1 -k 5 --refine 1 --boundary 5=neumann --density plate=2", [0.625 * PI2]),
        ("square:4 -n 2 -k 5 --boundary left=dirichlet --boundary neumann", [PI2 / 4, 1.25 * PI2]),
        ("square:4 -n 1 -k 6 --boundary robin:1e12 --diffusion 3,0,0,1", [4 * PI2]),
        ("square:4 -n 1 -k 6 --potential -1e2 --target -2e1", [8 * PI2 - 100]),
        ("square:4e0 -n 1.0 -k 6e0 --refine 0e0", [2 * PI2]),
        ("square:2 -n 1 --tol 1e-8 --max-unknowns 1e5", [2 * PI2]),
        ("square:4 -k 6 --interval -inf 20", [2 * PI2]),
        (f"square:4 -n 2 -k 6 {SOLID} --boundary sliding --density 2", [PI2, 1.5 * PI2]),
        (f"square:4 -n 2 -k 6 {SOLID} --boundary sliding --plane-stress", [2 * PI2, 8 * PI2 / 3]),
        (f"square:2 -n 1 --tol 1e-8 {SOLID}", [37.266072199199]),
        ("lshape:1 -n 2 --tol 1e-8", hho.exact.lshape(2).eigenvalues),
    ],
)
def test_solve(command, line, truth):
    status, output, errors = command(f"solve {line} --json")
    assert (status, errors) == (0, "")
    np.testing.assert_allclose(json.loads(output)["eigenvalues"], truth, rtol=1e-8)


def test_bounds_and_files(command, tmp_path):
    status, output, _ = command("solve square:4 -n 1 -k 3 --bounds -o a.vtu -o a.npz --plot a.png")
    _, value, lower, upper, _, _ = map(float, output.splitlines()[-1].split())
    assert status == 0 and lower < 2 * PI2 < upper
    assert hho.load_spectrum("a.npz").eigenvalues[0] == pytest.approx(value)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert "it is the mesh file" in command("solve a.vtu -o a.vtu")[2]


def test_the_table_has_the_estimate_and_files_have_it_on_request(command, tmp_path):
    for flag in ("", " --estimate"):
        *_, heading, row = command(f"solve lshape:8 -n 1 -k 2 -o a.csv -o a.npz{flag}")[
            1
        ].splitlines()
        _, value, estimate = map(float, row.split())
        assert heading.endswith("error estimate")
        assert 1 < estimate / abs(value / hho.exact.lshape(1).eigenvalues[0] - 1) < 10
        assert ("error_estimate" in (tmp_path / "a.csv").read_text()) == bool(flag)
        assert (hho.load_spectrum("a.npz").error_estimates is not None) == bool(flag)
        assert ("error_estimates" in json.loads(command(f"solve square --json{flag}")[1])) == bool(
            flag
        )


def test_materials_by_tag_and_frequencies(command):
    line = f"solve plate.msh -n 1 -k 3 {SOLID}"
    plain, stiff = (command(line + more)[1].split("\n") for more in ("", " --young plate=10"))
    assert plain[1].split()[:3] == ["mode", "eigenvalue", "frequency"]
    assert float(stiff[2].split()[2]) == pytest.approx(2 * float(plain[2].split()[2]))
    for options, message in {
        "--young 1": "--young needs --equation elasticity",
        "--equation elasticity --young 1": "needs --young and --poisson",
        f"{SOLID} --bounds": "--bounds needs --equation scalar",
    }.items():
        assert message in command(f"solve square {options}")[2]


def test_tags_may_have_signs_and_blanks(command, tmp_path):
    (tmp_path / "tagged.msh").write_text(
        '$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n3\n1 1 "-6"\n1 2 "Left Wall"\n'
        '2 3 "-z"\n$EndPhysicalNames\n$Nodes\n4\n1 0 0 0\n2 1 0 0\n3 1 1 0\n4 0 1 0\n$EndNodes\n'
        "$Elements\n3\n1 1 2 1 1 4 1\n2 1 2 2 2 2 3\n3 3 2 3 1 1 2 3 4\n$EndElements\n"
    )
    line = "solve tagged.msh --refine 2 -n 1 -k 5 --json --boundary -6=neumann --density -z=2"
    line += " --potential -z=-1"
    status, output, errors = command(line, "--boundary", "Left Wall = neumann")
    assert (status, errors) == (0, "")
    assert json.loads(output)["eigenvalues"] == pytest.approx([(PI2 - 1) / 2])


def test_n_with_an_interval_draws_a_note(command):
    status, output, errors = command("solve square -n 1 --interval 0 50 --json")
    assert status == 0 and len(json.loads(output)["eigenvalues"]) == 3
    assert errors.count("\n") == 1 and "-n is ignored" in errors


def test_no_arguments_print_the_help(command):
    assert command("") == command("--help") and "examples:" in command("")[1]


def test_complex_numbers(command):
    record = json.loads(
        command("solve square:4 -n 1 -k 6 --potential -3j --target 47-3j --json")[1]
    )
    assert record["eigenvalues"] + record["imaginary_parts"] == pytest.approx([5 * PI2, -3])


def test_info(command):
    facts = json.loads(command("info plate.msh --json")[1])
    assert (facts["shapes"], facts["boundaries"]) == ({"triangle": 18}, {"côté libre": 3})
    assert facts["measure"] == pytest.approx(1)
    assert "'côté libre' (5): 6 faces" in command("info plate.msh --refine 1")[1]


def test_compare(command, tmp_path):
    record = json.loads(command("compare square:8 -n 1 --levels 2 --json --plot a.svg")[1])
    assert record["eigenvalues"][0] == pytest.approx(2 * PI2, rel=1e-8)
    errors = np.array([each["error"] for each in record["runs"]]).reshape(4, 2)
    np.testing.assert_allclose(np.log2(errors[:, 0] / errors[:, 1]), [2, 2, 4, 4], atol=0.25)
    assert (tmp_path / "a.svg").exists()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve none.msh", "none.msh: no such file"),
        ("info sqare", "ready meshes are interval, square"),
        ("solve square:x", "whole number"),
        ("solve square:0", "at least 1"),
        ("solve cube:100000", "too large"),
        ("solve square -k -1", "degree must be"),
        ("solve square -n many", "invalid int"),
        ("solve square --refine 1.5", "invalid int"),
        ("solve square --tol 1e-3 --max-unknowns inf", "invalid int"),
        ("solve square --boundary -n=3", "'-n=3' is not"),
        ("solve square --eta 0", "eta"),
        ("solve square --density -1", "density is not positive"),
        ("solve square --boundary free", "robin:ALPHA"),
        ("solve plate.msh --boundary 6=neumann", "'côté libre' (5)"),
        ("solve square --tol 1e-6 --scaling face", "cannot be used with"),
        ("solve square -o nowhere/a.vtu", "folder does not exist"),
        ("solve square --plot a.vtu", ".png"),
        ("solve square --backend scipy -eps_monitor", "PETSc option"),
    ],
)
def test_errors_take_one_line(command, line, message):
    status, output, errors = command(line)
    assert status != 0 and output == ""
    assert errors.count("\n") == 1 and errors.startswith("hho-skfem: error: ") and message in errors


def test_warnings_take_one_line_and_progress_needs_a_terminal(command, monkeypatch):
    status, _, errors = command("solve square:2 -n 12")
    assert status == 0 and errors.count("\n") == 1 and "warning" in errors
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "factorization" in command("solve square")[2]


def test_import_is_silent_and_light():
    heavy = {"mpi4py", "petsc4py", "slepc4py", "matplotlib", "plotly", "meshio", "rslab", "pymetis"}
    code = "import sys, skfem; had = set(sys.modules); import hho_skfem; "
    code += f"print((set(sys.modules) - had) & {heavy})"
    done = run("-c", code)
    assert (done.stdout, done.stderr) == ("set()\n", "")


def test_the_module_runs_as_a_command():
    assert "19.73920" in output_of("-m", "hho_skfem", "solve", "lshape", "-k", "2")


@pytest.mark.parametrize(
    ("petsc", "message"),
    [
        ("raise ModuleNotFoundError('No module named petsc4py')", "No module named"),
        ("raise OSError('libpetsc.so: cannot open')", "libpetsc.so"),
        ("class PETSc: ScalarType = 'complex64'\ndef init(argv): pass", "complex64"),
    ],
)
def test_an_absent_broken_or_single_precision_slepc_says_what_to_install(tmp_path, petsc, message):
    (tmp_path / "petsc4py.py").write_text(petsc)
    (tmp_path / "slepc4py.py").write_text("SLEPc = None\ndef init(argv): pass")
    (tmp_path / "mpi4py.py").write_text("MPI = None")
    solve = ("-m", "hho_skfem", "solve", "square")
    asked, launched = (
        run(*solve, "--backend", "slepc", cwd=tmp_path),
        run(*solve, cwd=tmp_path, PMI_SIZE="2"),
    )
    for done in (asked, launched):
        assert (done.returncode, done.stdout, done.stderr.count("\n")) == (1, "", 1)
        assert message in done.stderr and "conda install" in done.stderr
