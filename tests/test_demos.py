"""Every demo at a small size, and the examples in the README, the docs and the docstrings."""

import doctest
import importlib
import pkgutil
import re
import runpy
import shlex
import shutil

import numpy as np
import pytest
from matplotlib import pyplot
from mesh_files import gmsh2
from scipy.optimize import brentq
from scipy.special import j0, j1, k0, k1
from support import PI2, ROOT, output_of, run

import hho_skfem as hho
from hho_skfem.cli import main


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")


def dot_ground_state():
    def mismatch(energy):
        inner, outer = np.sqrt(np.array([0.067 * energy, 0.092 * (0.23 - energy)]) / 0.0380998)
        return inner / 0.067 * j1(10 * inner) / j0(10 * inner) - outer / 0.092 * k1(
            10 * outer
        ) / k0(10 * outer)

    return brentq(mismatch, 0.01, 0.03)


def near(value, **tolerance):
    return pytest.approx(value, **tolerance)


# By demo: its size, the number to look at, and what that must be.
DEMOS = {
    "adaptive_lshape": (5, lambda table: table.errors[-1, 0], near(0, abs=1e-5)),
    "against_lagrange": (
        (16, 32),
        lambda runs: [np.log2(each[0, 3] / each[1, 3]) for each in runs.values()],
        near([2, 4, 2, 4, 6], abs=0.4),
    ),
    "chladni": (1, float, near(13.4681974, rel=1e-6)),
    "curved_boundary": (2, lambda table: table.orders[0, 0], near(8, abs=0.4)),
    "cylindrical_cavity": (2, list, near([1] * 3, rel=1e-3)),
    "form_by_p1_and_hho": (
        (8, 16),
        lambda errors: [np.log2(each[0] / each[1]) for each in errors.values()],
        near([2, 4, 6], abs=0.3),
    ),
    "guaranteed_bounds": (
        4,
        lambda bounds: [bounds.lower[2], bounds.upper[2]],
        near([2 * PI2] * 2, rel=1e-4),
    ),
    "isospectral_drums": (1e-5, float, near(0, abs=1e-5)),
    "parallel_cube": (0, lambda spectrum: spectrum.eigenvalues[0], near(3 * PI2, rel=1e-3)),
    "photonic_crystal": (2, list, near([0.280662, 0.41716], abs=5e-6)),
    "quantum_dot": (4, lambda states: states.eigenvalues[0], near(dot_ground_state(), rel=1e-6)),
    "room_acoustics": (0, lambda hertz: hertz[0][1:3], near([343 / 10, 343 / 8], rel=1e-5)),
    "sloshing": (1e-5, list, near([1] * 3, rel=1e-5)),
    "source_problem": (3, list, near([3, 4], abs=0.1)),
    "surface_modes": (2, float, near(0, abs=1e-4)),
    # Shear, and the give of the base, lower a prong's tone from that of a clamped beam.
    "tuning_fork": (1, lambda hertz: hertz[0] / hertz[1], near(0.95, abs=0.05)),
    "voronoi_polyhedra": ((20, 60), lambda table: table.errors[-1, 0], near(0, abs=2e-4)),
}


@pytest.mark.parametrize("name", sorted(path.stem for path in ROOT.glob("demos/*.py")))
@pytest.mark.filterwarnings("ignore:.*not resolved")  # as may be, at these sizes
def test_demo(name, tmp_path):
    size, number, expected = DEMOS[name]
    assert number(runpy.run_path(str(ROOT / f"demos/{name}.py"))["main"](size)) == expected
    assert list(tmp_path.glob("*.png"))


@pytest.mark.slepc
def test_the_parallel_demo_under_mpirun():
    code = f"import runpy; runpy.run_path({str(ROOT / 'demos/parallel_cube.py')!r})['main'](1)"
    assert output_of("-m", "mpi4py", "-c", code, ranks=2).count("29.608") == 1


@pytest.mark.parametrize("tables", ["1 2 3 4 5 7", "6 8 9 0", "10 11"])
@pytest.mark.long
def test_the_paper_is_reproduced(tables):
    assert "All that should match does." in output_of(
        ROOT / "demos/paper", *tables.split(), limit=300
    )


def test_a_mismatch_with_the_paper_fails(tmp_path):
    printed = shutil.copytree(ROOT / "demos/paper", tmp_path / "paper") / "printed.txt"
    printed.write_text(printed.read_text().replace("1 0 10 3.19e-2", "1 0 10 3.21e-2"))
    done = run(printed.parent, 1)
    assert done.returncode == 1 and "table 1, k = 0: the digits differ" in done.stdout


@pytest.mark.parametrize(
    "page", ["README.md", *sorted(f"docs/{each.name}" for each in ROOT.glob("docs/*.md"))]
)
def test_pages(page, tmp_path, capsys):
    """Python blocks and commands run, a text block after one is its output, and links hold."""
    text, names = (ROOT / page).read_text(encoding="utf-8"), {}
    (tmp_path / "plate.msh").write_text(gmsh2().replace("côté libre", "rim"), encoding="utf-8")
    for language, code, shown in re.findall(
        r"```(python|sh)\n(.*?)```(?:\n+```text\n(.*?)```)?", text, re.S
    ):
        script = tmp_path / "example.py"
        script.write_text(code if language == "python" else "", encoding="utf-8")
        names = runpy.run_path(str(script), names)
        for line in re.findall(r"(?m)(?:^|&& )hho-skfem (.*)", code):
            assert main(shlex.split(line, comments=True)) == 0
        checker, flags = doctest.OutputChecker(), doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
        output = capsys.readouterr().out
        assert not shown or checker.check_output(shown, output, flags), output
    for target in re.findall(r"\]\((?!http|\[)([^)#]+)", re.sub(r"(?s)```.*?```", "", text)):
        assert ((ROOT / page).parent / target).exists(), target


def test_docstrings():
    found = pkgutil.walk_packages(hho.__path__, "hho_skfem.")
    results = [doctest.testmod(importlib.import_module(module.name)) for module in found]
    assert sum(each.attempted for each in results) > 10 and not any(each.failed for each in results)


def test_the_reference_names_all_that_is_public():
    text = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
    assert not [
        name for name in (*hho.__all__, *hho.meshes.__all__, *hho.exact.__all__) if name not in text
    ]
