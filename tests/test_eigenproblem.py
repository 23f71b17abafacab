"""`Eigenproblem`: posed once, solved often, and changed only by making another."""

import logging

import numpy as np
import pytest
from mesh_files import gmsh2
from numpy.testing import assert_allclose
from support import PI2

import hho_skfem as hho
from hho_skfem import Eigenproblem, meshes

SQUARE = meshes.square(4)


def test_one_problem_gives_any_selection_and_computes_its_matrices_once(caplog):
    problem = Eigenproblem(SQUARE, degree=6)
    with caplog.at_level(logging.INFO, "hho_skfem"):
        assert_allclose(problem.solve(3).eigenvalues / PI2, [2, 5, 5])
        assert_allclose(problem.solve(1, target=80).eigenvalues / PI2, [8])
        assert_allclose(problem.solve(interval=(90, 130)).eigenvalues / PI2, [10, 10, 13, 13])
        assert_allclose(
            problem.solve(1, solver="iterative", backend="scipy").eigenvalues / PI2, [2]
        )
    assert caplog.messages.count("kernels") == 1
    assert problem.solve(2, estimate=True) == hho.eigensolve(SQUARE, 2, degree=6, estimate=True)


@pytest.mark.parametrize(
    ("changes", "lowest"),
    [
        ({}, 2 * PI2 + 1),
        ({"potential": 5}, 2 * PI2 + 5),
        ({"density": np.full(16, 2.0)}, PI2 + 0.5),
        ({"boundary": hho.Neumann(), "degree": 0}, 1),
        ({"boundary": hho.Periodic([1, 2])}, 6),
        ({"mesh": meshes.interval(4)}, PI2 + 1),
        ({"potential": None, "equation": hho.Maxwell()}, PI2),
        ({"potential": None, "equation": hho.Plate(), "boundary": hho.Supported()}, 4 * PI2**2),
    ],
)
def test_replace_gives_a_new_problem_and_leaves_the_old_one(changes, lowest):
    problem = Eigenproblem(SQUARE, degree=6, potential=1)
    before = problem.solve(1)
    assert_allclose(problem.replace(**changes).solve(1).eigenvalues, lowest)
    assert problem.solve(1) == before


def test_values_by_cell_still_refer_to_the_given_mesh_after_it_was_cut():
    cavity = Eigenproblem(SQUARE, degree=4, equation=hho.Maxwell())
    filled = cavity.replace(equation=hho.Maxwell(np.full(16, 4.0)))
    assert_allclose(filled.solve(1).eigenvalues, PI2 / 4)


def test_a_file_is_read_once(tmp_path):
    path = tmp_path / "part.msh"
    path.write_text(gmsh2(), encoding="utf-8")
    problem = Eigenproblem(path, degree=6)
    path.unlink()
    halved = problem.replace(density=2).replace(degree=6).solve(1)
    assert_allclose(halved.eigenvalues, problem.solve(1).eigenvalues / 2)


def test_later_changes_to_the_arguments_do_not_reach_it():
    boundary, density = {"left": hho.Neumann()}, {"all": 1.0}
    mesh, tensor = meshes.interval(4).with_subdomains({"all": range(4)}), np.eye(1)
    problem = Eigenproblem(mesh, degree=6, boundary=boundary, density=density, diffusion=tensor)
    boundary["right"], density["all"], tensor[0, 0] = hho.Neumann(), 7, 3
    for same in problem, problem.replace(degree=7):
        assert_allclose(same.solve(1).eigenvalues, PI2 / 4)


def test_nor_do_changes_to_the_data_of_an_equation_or_a_condition():
    factor, wavevector = np.ones(16), [1.0, 0]
    form = hho.Forms(lambda u, v, w: w.c * (u.grad * v.grad).sum(axis=0), c=factor)
    problems = [
        Eigenproblem(SQUARE, degree=4, equation=each, boundary=hho.Periodic(wavevector))
        for each in (hho.Plate(factor), form)
    ]
    factor[:], wavevector[0] = 4, 2
    for problem in problems:
        assert_allclose(problem.replace(degree=5).solve(1).eigenvalues, 1)


def test_an_unknown_keyword_is_blamed_on_the_call_that_got_it():
    for name, arguments in {
        "eigensolve": [SQUARE],
        "adapt": [SQUARE],
        "solve_source": [SQUARE, 1],
        "bands": [SQUARE, 1, [[0, 0], [1, 0]]],
        "assemble": [hho.HHOBasis(SQUARE)],
    }.items():
        with pytest.raises(TypeError, match=rf"^{name}\(\) got an unexpected keyword .*'degre'"):
            getattr(hho, name)(*arguments, degre=2)


def test_bad_input_is_refused_when_it_is_given():
    with pytest.raises(ValueError, match="density is not positive"):
        Eigenproblem(SQUARE, density=-1)
    with pytest.raises(hho.MeshError, match="nowhere"):
        Eigenproblem(SQUARE).replace(boundary={"nowhere": hho.Neumann()})
    with pytest.raises(TypeError, match="target"):
        Eigenproblem(SQUARE).replace(target=3)
    with pytest.raises(ValueError, match="equation= or density=, not both"):
        Eigenproblem(SQUARE, density=2).replace(equation=hho.Plate())
    with pytest.raises(ValueError, match="no boundary data"):
        Eigenproblem(SQUARE, boundary=hho.Dirichlet(1)).solve()


@pytest.mark.slepc
def test_one_solve_may_take_another_back_end():
    problem = Eigenproblem(SQUARE, degree=6)
    assert_allclose(problem.solve(1, backend="slepc").eigenvalues, 2 * PI2)
