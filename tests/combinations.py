"""Every equation with every condition, call, solver and back end, on one small problem.

The domain is a narrow strip between two mirrors, held at y = 0 and with the condition at y = 1. Its
lowest modes do not depend on x, so they are those of a string, or for a plate those of a beam.
Which combinations must be refused is read from the tables of docs/limits.md.

`mpirun -n 2 python -m mpi4py combinations.py` runs the cases that need several ranks.
"""

import re
import warnings
from functools import cache
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
import pytest
import skfem
from numpy.testing import assert_allclose
from plates import beam_mismatch, roots
from scipy import sparse
from skfem.helpers import ddot, grad
from support import ROOT

import hho_skfem as hho

WIDTH, DEGREE, ALPHA, WEIGHT, LOSS = 1 / 8, 4, 3, 0.05, 1 + 0.1j
STRIP = skfem.MeshTri.init_tensor([0, WIDTH], np.linspace(0, 1, 9)).with_boundaries(
    {
        "sides": lambda x: abs(x[1] - 0.5) < 0.5,
        "bottom": lambda x: x[1] == 0,
        "top": lambda x: x[1] == 1,
    }
)


@skfem.BilinearForm
def vector_laplace(u, v, w):
    return w.factor * ddot(grad(u), grad(v))


# By equation: its keywords for a factor on the stiffness, and the condition that is a mirror.
EQUATIONS = {
    "Scalar": (lambda z: {"diffusion": z}, hho.Neumann()),
    "Forms": (
        lambda z: {"equation": hho.Forms(vector_laplace, components=2, factor=z)},
        hho.Sliding(),
    ),
    "Elasticity": (lambda z: {"equation": hho.Elasticity(z * 5 / 6, 0.25)}, hho.Sliding()),
    "Plate": (lambda z: {"equation": hho.Plate(z)}, hho.Sliding()),
    "Maxwell": (lambda z: {"equation": hho.Maxwell(1, 1 / z)}, hho.Dirichlet()),
}
CONDITIONS = {
    "Dirichlet": lambda z: hho.Dirichlet(),
    "Neumann": lambda z: hho.Neumann(),
    "Robin": lambda z: hho.Robin(z * ALPHA),
    "Sliding": lambda z: hho.Sliding(),
    "Supported": lambda z: hho.Supported(),
    "Periodic": lambda z: hho.Periodic([0, np.pi]),
    "Steklov": lambda z: hho.Steklov(WEIGHT),
}


class Case(NamedTuple):
    equation: str
    condition: str = "Dirichlet"
    data: str = "Real data"
    call: str = "eigensolve"
    selection: str = "The lowest"
    solver: str = "direct"
    backend: str = "scipy"

    def __str__(self):
        return "-".join(each for each in self if each not in self._field_defaults.values())


CHOICES = {
    "condition": list(CONDITIONS),
    "data": ["Real data", "Losses"],
    "call": ["eigensolve", "adapt", "bands", "solve_source", "assemble", "enclose"],
    "selection": ["The lowest", "target", "interval"],
    "solver": ["direct", "iterative"],
    "backend": ["scipy", "slepc", "mpirun"],
}
# The words by which a message may name a choice, if these are not just its name.
NAMES = {
    "Losses": "selfadjoint|complex|not real",
    "iterative": "solver",
    "mpirun": "mpirun|one process",
    "Forms": "Forms|equation",
}
# Advice that a refusal may give, and the change that follows it.
ADVICE = {
    'solver="direct"': {"solver": "direct"},
    'solver="iterative"': {"solver": "iterative"},
    r"Dirichlet\(\)": {"condition": "Dirichlet"},
    r"Neumann\(\)": {"condition": "Neumann"},
    r"Robin\(alpha\)": {"condition": "Robin"},
    "a target": {"selection": "target"},
    "(call|use) eigensolve": {"call": "eigensolve"},
    "use adapt": {"call": "adapt"},
    "leave out mpirun": {"backend": "slepc"},
}


@cache
def documented():
    """Whether each pair of choices works, by the tables in the manual."""
    text = (ROOT / "docs/limits.md").read_text(encoding="utf-8")
    section, pairs = text.split("## What works together")[1].split("\n## ")[0], {}
    for table in re.findall(r"(?m)(?:^\|.*\n)+", section):
        plain = re.sub(r'`|(solver|backend)=|"', "", table)
        heads, _, *rows = (
            [cell.strip() for cell in line.split("|")[1:-1]] for line in plain.splitlines()
        )
        for name, *cells in rows:
            for head, cell in zip(heads[1:], cells):
                pairs |= {frozenset([name, head]): {"yes": True, "no": False}[cell]} if cell else {}
    return pairs


def refused_pairs(case):
    return [pair for pair in combinations(case, 2) if not documented().get(frozenset(pair), True)]


def cases():
    """Each equation with each pair of choices."""
    found = (
        Case(equation, **{first: one, second: other})
        for equation, (first, second) in product(EQUATIONS, combinations(CHOICES, 2))
        for one, other in product(CHOICES[first], CHOICES[second])
    )
    return list(dict.fromkeys(found))


@cache
def closed_form(beam, condition):
    """The lowest two eigenvalues."""
    if condition == "Periodic":
        return np.full(2, np.pi ** (4 if beam else 2))
    if beam:
        top = CONDITIONS[condition](1)
        return roots(lambda x: beam_mismatch(x**4, 0, hho.Dirichlet(), top), 0.5, 9)[:2] ** 4

    def mismatch(x):
        spring = {"Neumann": 0, "Robin": ALPHA, "Steklov": -WEIGHT * x**2}.get(condition)
        return np.sin(x) if spring is None else x * np.cos(x) + spring * np.sin(x)

    return roots(mismatch, 0.5, 7)[:2] ** 2


def dense(matrix):
    """A SciPy or PETSc matrix, whole on every rank."""
    if sparse.issparse(matrix):
        return matrix.toarray()
    offsets, columns, values = matrix.getValuesCSR()
    own = sparse.csr_matrix((values, columns, offsets), (len(offsets) - 1, matrix.getSize()[1]))
    return np.vstack(matrix.comm.tompi4py().allgather(own.toarray()))


def run(case):
    """Make the call, and compare what it gives with the closed form."""
    (keywords, mirror), factor = EQUATIONS[case.equation], LOSS if case.data == "Losses" else 1
    top, exact = (
        CONDITIONS[case.condition](factor),
        factor * closed_form(case.equation == "Plate", case.condition),
    )
    boundary = {"sides": mirror, "top": top} | (
        {"bottom": top} if case.condition == "Periodic" else {}
    )
    posed = keywords(factor) | {"boundary": boundary}
    options = posed | {"backend": "scipy" if case.backend == "scipy" else "slepc"}
    if case.solver == "iterative" or case.call in ("eigensolve", "adapt", "solve_source"):
        options["solver"] = case.solver
    n, wanted = 2, exact
    if case.selection == "target":
        options["target"], n, wanted = 1.1 * exact[1], 1, exact[1:]
    elif case.selection == "interval":
        options["interval"] = 0.9 * exact[1].real, 1.1 * exact[1].real
        wanted = exact[np.isclose(exact, exact[1])]

    if case.call == "eigensolve":
        assert_allclose(
            hho.eigensolve(STRIP, n, degree=DEGREE, **options).eigenvalues, wanted, 1e-6
        )
    elif case.call == "adapt":
        assert_allclose(hho.adapt(STRIP, n, tol=1e-5, **options).eigenvalues, wanted, 1e-5)
    elif case.call == "enclose":
        bounds = hho.enclose(STRIP, n, degree=DEGREE, **options)
        assert (bounds.lower < wanted).all() and (wanted < bounds.upper).all()
        assert_allclose(bounds.lower, bounds.upper, 1e-5)
    elif case.call == "assemble":
        mesh = hho.distribute(STRIP) if case.backend == "mpirun" else STRIP
        kk, kf, fk, ff, mass = map(dense, hho.assemble(hho.HHOBasis(mesh, DEGREE), **options)[:5])
        inverses = np.linalg.eigvals(
            np.linalg.solve(kk - kf @ np.linalg.solve(ff, fk) + mass, mass)
        )
        found = 1 / inverses[np.argsort(-abs(inverses))[: np.sum(abs(inverses) > 1e-5)]] - 1
        assert_allclose(found[abs(found) > 1e-3][:2], wanted, 1e-5)  # a cavity has zeros too
    elif case.call == "solve_source":
        # With a mode as the source, the solution is that mode over its eigenvalue.
        mode = hho.eigensolve(STRIP, 1, degree=DEGREE, backend="scipy", **posed)[0]
        u = hho.solve_source(STRIP, mode, degree=DEGREE, **options)
        assert u.l2_error(lambda x: mode(x) / exact[0]) < 1e-6 * u.l2_error()
    elif case.condition == "Periodic":
        options["boundary"] = {"sides": mirror}
        found = hho.bands(STRIP, n, [[0, 2], [0, np.pi]], steps=1, degree=DEGREE, **options)
        assert_allclose(found.eigenvalues[-1], wanted, 1e-6)
    else:
        # The mirrors become the periodic sides, and each point must agree with a solve of its own.
        options["boundary"] = boundary | {"sides": hho.Periodic()}
        found = hho.bands(STRIP, n, [[1, 0], [2, 0]], steps=1, degree=DEGREE, **options)
        posed["boundary"] = boundary | {"sides": hho.Periodic([2, 0])}
        alone = hho.eigensolve(STRIP, n, degree=DEGREE, backend="scipy", **posed)
        assert_allclose(found.eigenvalues[-1], alone.eigenvalues, 1e-6)


def check(case):
    """It agrees with the closed form, or is refused by name with advice that works."""
    if not (pairs := refused_pairs(case)):
        if case.data == "Losses" and case.backend != "scipy" and not has_complex_petsc():
            with pytest.raises(ImportError, match="Install a complex PETSc"):
                run(case)
        else:
            run(case)
        return
    names = "|".join(NAMES.get(name, name) for pair in pairs for name in pair)
    with pytest.raises((ValueError, TypeError), match=names) as refusal:
        run(case)
    for words, change in ADVICE.items():
        if re.search(f": .*{words}", str(refusal.value)):
            assert set(refused_pairs(case._replace(**change))) < set(pairs), refusal.value


def has_complex_petsc():
    from petsc4py import PETSc

    return np.dtype(PETSc.ScalarType).kind == "c"


if __name__ == "__main__":
    warnings.simplefilter("error", UserWarning)
    hho.distribute(STRIP)  # starts MPI
    for each in cases():
        if each.backend == "mpirun":
            print(each, flush=True)  # which tells the case that failed
            check(each)
    print("passed")
