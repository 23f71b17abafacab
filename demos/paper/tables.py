"""The paper's eleven tables. Each computes one row from a degree k and a mesh size or level."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
import skfem
from scipy.spatial import Delaunay
from skfem.models.poisson import laplace, mass

import hho_skfem as hho
from hho_skfem import exact, meshes


class Table(NamedTuple):
    title: str
    columns: list[str]
    row: Callable[[int, int], list[float]]
    #: Ours over the printed value, where the paper's mesh is known. If it is not 1, it holds
    #: only where the mesh is fine: in the last row, and not for the highest mode.
    ratio: float | None = None
    #: For a degree k, the orders that the columns must reach on the finest meshes.
    orders: Callable[[int], list[float]] | None = None


def errors(
    mesh: object, truth: Callable, modes: list[int], k: int, eta: float, kind: str = "eigenvalue"
) -> list[float]:
    """Modes count from 1, as in the paper."""
    spectrum = hho.eigensolve(mesh, max(modes), degree=k, eta=eta)
    chosen = [mode - 1 for mode in modes]
    return list(hho.convergence([spectrum], truth(max(modes)), modes=chosen, error=kind).errors[0])


@cache
def triangles(level: int) -> skfem.MeshTri:
    """Unstructured triangles in the unit square, each cut into four per level."""
    points = skfem.MeshTri.init_tensor(*[np.linspace(0, 1, 11)] * 2).p
    inside = ((points > 0) & (points < 1)).all(axis=0)
    points = points + inside * np.random.default_rng(0).uniform(-0.02, 0.02, points.shape)
    return skfem.MeshTri(points, Delaunay(points.T).simplices.T.copy()).refined(level)


@cache
def accurate_lshape() -> hho.Spectrum:
    return hho.adapt(meshes.lshape(1), 1, tol=1e-9)


def small_eta(k: int, inverse_eta: int) -> list[float]:
    return list(hho.eigensolve(triangles(0), 4, degree=k, eta=1 / inverse_eta).eigenvalues)


def against_p1(_: int, level: int) -> list[float]:
    basis = skfem.Basis(triangles(level), skfem.ElementTriP1())
    matrices = skfem.condense(laplace.assemble(basis), mass.assemble(basis), D=basis.get_dofs())
    found = np.sort(skfem.solve(*matrices, solver=skfem.solver_eigen_scipy_sym(k=8, sigma=0))[0])
    methods = [abs(found / exact.square(8).eigenvalues - 1)[[0, 7]]]
    methods += [
        errors(triangles(level), exact.square, [1, 8], k, eta)
        for k, eta in ((0, 1), (0, 8), (1, 1))
    ]
    return list(np.transpose(methods).ravel())


def both_etas(
    mesh: Callable, truth: Callable, modes: list[int]
) -> Callable[[int, int], list[float]]:
    def row(k: int, size: int) -> list[float]:
        return list(
            np.transpose(
                [errors(mesh(size), truth, modes, k, eta) for eta in (1, 2 * k + 3)]
            ).ravel()
        )

    return row


def lshape_modes(_: int, level: int) -> list[float]:
    references = (1, lambda n: accurate_lshape()), (3, exact.lshape)
    return [
        errors(meshes.lshape(2 * 2**level), truth, [mode], k, eta, "h1")[0]
        for mode, truth in references
        for k in (0, 1)
        for eta in (1, 3)
    ]


def unit_box(
    mesh: Callable, truth: Callable, tuned: bool, kind: str = "eigenvalue"
) -> Callable[[int, int], list[float]]:
    return lambda k, n: errors(mesh(n), truth, [1, 2, 4, 8], k, 2 * k + 3 if tuned else 1, kind)


def labels(modes: list[int], variants: tuple[str, ...] = ("",)) -> list[str]:
    return [f"j={mode} {variant}".strip() for mode in modes for variant in variants]


FOUR, ETAS = labels([1, 2, 4, 8]), ("eta=1", "eta=2k+3")

TABLES = {
    1: Table(
        "Interval, eigenvalue errors, eta = 1",
        FOUR,
        unit_box(meshes.interval, exact.interval, False),
        1,
    ),
    2: Table(
        "Square, eigenvalue errors, eta = 1", FOUR, unit_box(meshes.square, exact.square, False), 1
    ),
    3: Table(
        "Interval, H1 errors of modes, eta = 1 (ours are sqrt 2 times the printed ones)",
        FOUR,
        unit_box(meshes.interval, exact.interval, False, "h1"),
        2**0.5,
        lambda k: [k + 1] * 4,
    ),
    4: Table(
        "Interval, eigenvalue errors, eta = 2k + 3",
        FOUR,
        unit_box(meshes.interval, exact.interval, True),
        1,
        lambda k: [np.nan, 2 * k + 4, 2 * k + 4, np.nan],
    ),
    5: Table(
        "Square, eigenvalue errors, eta = 2k + 3",
        FOUR,
        unit_box(meshes.square, exact.square, True),
        1,
    ),
    6: Table("Triangles, eigenvalues for a small eta = 1/N", labels([1, 2, 3, 4]), small_eta),
    7: Table(
        "Hexagons, eigenvalue errors (the paper calls the fourth mode j = 3)",
        labels([1, 4], ETAS),
        both_etas(meshes.hexagonal, exact.square, [1, 4]),
        1,
    ),
    8: Table(
        "Triangles, eigenvalue errors of FEM(1), HHO(0) and HHO(1)",
        labels([1, 8], ("FEM(1)", "k=0 eta=1", "k=0 eta=8", "k=1 eta=1")),
        against_p1,
        orders=lambda _: [2, 2, 2, 4] * 2,
    ),
    9: Table(
        "L-shape, eigenvalue errors",
        labels([1, 3], ETAS),
        both_etas(meshes.lshape, exact.lshape, [1, 3]),
        orders=lambda k: (
            [4 / 3, 4 / 3, 4, 4] if k else [1.55, 1.45, 2, 2]
        ),  # k = 0 nears 4/3 slowly
    ),
    10: Table(
        "L-shape, H1 errors of modes",
        labels([1, 3], ("k=0 eta=1", "k=0 eta=3", "k=1 eta=1", "k=1 eta=3")),
        lshape_modes,
        orders=lambda _: [0.8, 0.8, 2 / 3, 2 / 3, 1, 1, 2, 2],  # k = 0 nears 2/3 slowly
    ),
    11: Table(
        "Disk with straight sides, eigenvalue errors, k = 0, eta = 3",
        labels([1, 4, 7]),
        lambda k, level: errors(meshes.disk(level + 1, curved=False), exact.disk, [1, 4, 7], k, 3),
        orders=lambda _: [2, 2, 2],
    ),
}
