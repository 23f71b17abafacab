"""The tables of docs/limits.md are true: see combinations.py."""

from itertools import combinations, product

import pytest
from combinations import CHOICES, EQUATIONS, Case, cases, check, documented, refused_pairs
from support import ROOT, output_of


def marked(case):
    """The cases that change two choices at once, and are not refused, are left to CI."""
    changes = sum(ours != usual for ours, usual in zip(case, Case(case.equation)))
    if case.backend == "slepc":
        return pytest.param(case, marks=pytest.mark.slepc)
    slow = changes > 1 and not refused_pairs(case)
    return pytest.param(case, marks=[pytest.mark.long] * slow)


@pytest.mark.parametrize(
    "case", [marked(each) for each in cases() if each.backend != "mpirun"], ids=str
)
def test_all_equations(case):
    check(case)


@pytest.mark.slepc
def test_all_equations_on_two_ranks():
    assert "passed" in output_of("-m", "mpi4py", ROOT / "tests/combinations.py", ranks=2, limit=600)


def test_the_tables_have_every_pair_and_no_other():
    """Among the other choices they leave out the usual ones, which work with everything."""
    unusual = {axis: choices[1:] for axis, choices in CHOICES.items()}
    needed = {frozenset(pair) for each in CHOICES.values() for pair in product(EQUATIONS, each)}
    for first, second in combinations(unusual.values(), 2):
        needed |= set(map(frozenset, product(first, second)))
    assert set(documented()) == needed
