"""Seeded families of problems for the sweep, each with an independent answer."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import skfem
from scipy.spatial import Delaunay
from sweep_references import Line, by_p4, nodes, separable

import hho_skfem as hho

Rng = np.random.Generator
SIDES = [("left", "right"), ("bottom", "top"), ("front", "back")]


class Case(NamedTuple):
    mesh: Any
    options: dict[str, Any]
    #: From a count to so many eigenvalues.
    truth: Callable[[int], np.ndarray]
    #: The least tolerance that the reference and a small budget allow, as a number of digits.
    digits: float


def log_uniform(rng: Rng, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def box_mesh(rng: Rng, ends: Sequence[Sequence[float]], kind: str | None = None) -> Any:
    """Of a box, with faces at the inner `ends` of each axis, and with its sides tagged."""
    dim, plain = len(ends), all(len(each) == 2 for each in ends)
    kinds = ["even", "graded", "stretched", *["scattered", "voronoi"] * (plain and dim > 1)]
    kind = kind or rng.choice(kinds)
    size = round(log_uniform(rng, *{1: (4, 80), 2: (3, 22), 3: (2, 5.4)}[dim]))
    low, high = np.array([[each[0], each[-1]] for each in ends], dtype=float).T
    if kind == "voronoi":
        cells = unit_cells(hho.meshes.voronoi(size**dim, dim, seed=int(rng.integers(99))))
        mesh = hho.PolytopalMesh(low[:, None] + (high - low)[:, None] * cells[0], cells[1])
    elif kind == "scattered":
        rim = np.array(list(product(np.linspace(0, 1, rng.choice([2, size + 1])), repeat=dim)))
        points = np.vstack([rim[(rim % 1 == 0).any(axis=1)], rng.random((size**dim, dim))])
        table = Delaunay(points).simplices
        table = table[abs(np.linalg.det(points[table[:, 1:]] - points[table[:, :1]])) > 1e-12]
        shape = skfem.MeshTri if dim == 2 else skfem.MeshTet
        mesh = shape((low + (high - low) * points).T.copy(), table.T.copy())
    else:
        counts, stretch = np.full(dim, size), rng.uniform(2, 6 if dim == 2 else 2.5)
        if kind == "stretched" and dim > 1:
            counts[:2] = rng.permutation([size * stretch, max(size / stretch, 1)])
        axes = []
        for own, count in zip(ends, counts):
            power = rng.uniform(1.5, 3) if kind == "graded" else 1
            steps = np.linspace(0, 1, max(count // (len(own) - 1), 1) + 1)[:-1] ** power
            axes.append(np.append([a + (b - a) * steps for a, b in zip(own, own[1:])], own[-1]))
        shapes = {
            1: [skfem.MeshLine],
            2: [skfem.MeshTri, skfem.MeshQuad],
            3: [skfem.MeshTet, skfem.MeshHex],
        }[dim]
        shape = shapes[rng.integers(len(shapes))]
        mesh = shape(axes[0]) if dim == 1 else shape.init_tensor(*axes)
    mesh = mesh if isinstance(mesh, hho.PolytopalMesh) else hho.PolytopalMesh.from_skfem(mesh)
    return mesh.with_boundaries(
        {
            name: lambda x, axis=axis, end=end: np.isclose(x[axis], end, rtol=0, atol=1e-10)
            for axis in range(dim)
            for name, end in zip(SIDES[axis], (low[axis], high[axis]))
        }
    )


def unit_cells(mesh: hho.PolytopalMesh) -> tuple[np.ndarray, list]:
    """The points and the cells, as the constructor takes them."""
    core = mesh._core

    def rows(ragged: Any) -> list[list[int]]:
        return [each.tolist() for each in np.split(ragged.values, ragged.offsets[1:-1])]

    if mesh.dim() == 2:
        return mesh.p, rows(core.corners)
    loops = rows(core.faces)
    return mesh.p, [[loops[face] for face in cell] for cell in rows(core.cell_faces)]


def conditions(alphas: Sequence[tuple]) -> dict[str, Any]:
    return {
        name: hho.Dirichlet() if alpha is None else hho.Robin(alpha) if alpha else hho.Neumann()
        for names, pair in zip(SIDES, alphas)
        for name, alpha in zip(names, pair)
    }


def product_case(rng: Rng, lines: list[Line], ends: list, **options: Any) -> Case:
    """A problem that separates into these lines."""
    options["boundary"] = options.get("boundary") or conditions([line.alphas for line in lines])

    def truth(count: int) -> np.ndarray:
        return separable([line.eigenvalues(count) for line in lines], count)

    return Case(box_mesh(rng, ends), options, truth, {1: 8, 2: 7, 3: 3.5}[len(lines)])


def boxes(rng: Rng, dim: int) -> Case:
    """The Laplacian with mixed conditions, on boxes up to 30 times as long as wide."""
    sides = [1.0, *(log_uniform(rng, 0.5, 30 if dim == 2 else 3) for _ in range(dim - 1))]
    choices = [None, None, 0.0, log_uniform(rng, 0.1, 1e4), -log_uniform(rng, 0.2, 3)]
    alphas = [tuple(choices[i] for i in rng.integers(5, size=2)) for _ in sides]
    lines = [
        Line(nodes([0, a], min(a / 8, 0.5)), alphas=own, floor=-30) for a, own in zip(sides, alphas)
    ]
    return product_case(rng, lines, [[0, a] for a in sides])


def gaussians(
    rng: Rng, dim: int, count: int, narrowest: float
) -> tuple[Callable, np.ndarray, np.ndarray, float]:
    """Wells of unlike widths whose ground states are alike, so that any may be the lowest."""
    centres, widths = (
        rng.uniform(-6, 6, (count, dim)),
        np.exp(rng.uniform(np.log(narrowest), 0.7, count)),
    )
    level = log_uniform(rng, 1, 8) * rng.uniform(0.85, 1.15, count)
    depths = level + dim * np.sqrt(level) / widths + (dim - 1) * 1.5 / widths**2

    def potential(x: np.ndarray) -> np.ndarray:
        wells = zip(centres, widths, depths)
        return -sum(
            d * np.exp(-sum((y - z) ** 2 for y, z in zip(x, c)) / w**2) for c, w, d in wells
        )

    return potential, centres, widths, -depths.sum()


def wells(rng: Rng, dim: int) -> Case:
    """One to four Gaussian wells; in 3D, one or two along each axis."""
    ends = [[-10, 10]] * dim
    if dim == 2:
        potential, centres, widths, floor = gaussians(rng, 2, int(rng.integers(1, 5)), 0.2)

        def truth(count: int) -> np.ndarray:
            x = np.linspace(-10, 10, 4001)
            crowding = [
                (1 / (0.3 * widths + 0.15 * abs(x[:, None] - c))).max(axis=1) for c in centres.T
            ]
            steps = [np.cumsum(np.maximum(each, 1.5)) * (x[1] - x[0]) for each in crowding]
            axes = [np.interp(np.linspace(s[0], s[-1], int(s[-1]) + 2), s, x) for s in steps]
            return by_p4(axes, count, floor, potential=potential)

        return Case(box_mesh(rng, ends), {"potential": potential}, truth, 5)
    parts = [
        gaussians(rng, 1, int(rng.integers(1, 5 if dim == 1 else 3)), 0.03 if dim == 1 else 1.5)
        for _ in ends
    ]
    lines = [
        Line(nodes([-10, 10], w.min()), potential=lambda x, v=v: v(x[None]), floor=floor)
        for v, _, w, floor in parts
    ]
    case = product_case(
        rng, lines, ends, potential=lambda x: sum(line.potential(y) for line, y in zip(lines, x))
    )
    return case._replace(digits=min(case.digits, 2.5) if dim == 3 else case.digits)


def singular(rng: Rng, dim: int) -> Case:
    """Coulomb's potential; in 1D the radial equation, or Lennard-Jones."""
    if dim == 1:
        charge, depth, morse = (
            log_uniform(rng, 1, 5),
            log_uniform(rng, 50, 2000),
            rng.random() < 0.5,
        )
        line = Line(
            nodes([0, 30], 0.5, [0], 6), potential=lambda r: -2 * charge / r, floor=-2 * charge**2
        )
        if morse:
            line = Line(
                nodes([0.5, 3, 6], 0.02),
                potential=lambda r: 4 * depth * (r**-12.0 - r**-6.0),
                floor=-depth,
            )
        return product_case(
            rng, [line], [[0, line.nodes[-1]]], potential=lambda x: line.potential(x[0])
        )
    # The box is so large that its walls move the first two shells by less than the tolerance.
    reach, centre = 40 if dim == 2 else 50, rng.uniform(-2, 2, dim) * (rng.random() < 0.5)
    mesh = box_mesh(
        rng, [[-reach, *([0] * (not centre.any())), reach]] * dim, rng.choice(["even", "stretched"])
    )
    shells = [-4, *[-4 / 9] * 3] if dim == 2 else [-1, *[-1 / 4] * 4]
    options = {"potential": lambda x: -2 / np.linalg.norm(x.T - centre, axis=1)}
    return Case(mesh, options, lambda count: np.array(shells[:count]), 5 if dim == 2 else 2)


def weights(rng: Rng, dim: int) -> Case:
    """A = ρ is a product of Gaussians, exponentials, and powers of the distance from a side."""
    lines, ends = [], []
    for kind in rng.integers(3 if dim < 3 else 2, size=dim):
        power, rate = rng.choice([1, 1, 2, 3]), rng.uniform(1, 12 / dim)
        reach = rng.uniform(4, 20 if dim == 1 else 7)
        weight, own, alphas = [
            (lambda x, p=power: x**p, [0, 1], (0, None)),
            (lambda x, a=rate: np.exp(-a * x), [0, 1], (None, None)),
            (lambda x: np.exp(-(x**2) / 2), [-reach, reach], (0, 0)),
        ][kind]
        lines.append(Line(nodes(own, np.ptp(own) / 80), weight, density=weight, alphas=alphas))
        ends.append(own)

    def weight(x: np.ndarray) -> np.ndarray:
        return np.prod([line.density(y) for line, y in zip(lines, x)], axis=0)

    return product_case(rng, lines, ends, diffusion=weight, density=weight)


def layers(rng: Rng, dim: int) -> Case:
    """A and ρ jump by up to 1e6 across planes, or ρ to zero. In 1D the mesh may ignore them."""
    cuts = np.array(
        [0, *np.sort(rng.choice(np.arange(1, 10), rng.integers(1, 4), replace=False)) / 10.03, 1]
    )
    contrast = log_uniform(rng, 3, 1e6)
    a = contrast ** rng.integers(2, size=len(cuts) - 1).astype(float)
    rho = 10 ** rng.uniform(-1, 1, len(a))
    rho[rng.integers(len(a))] *= rng.choice([0, 1, 1, contrast**0.5])

    def step(values: np.ndarray) -> Callable:
        return lambda x: values[np.searchsorted(cuts[1:-1], x)]

    def truth(count: int) -> np.ndarray:
        across = separable(
            [(np.pi * np.arange(1, count + 1)) ** 2] * (dim - 1) or [np.zeros(1)], count
        )
        lines = (Line(nodes(cuts, 0.03), step(a), step(a * k), step(rho)) for k in across)
        return np.sort(np.concatenate([line.eigenvalues(count) for line in lines]))[:count]

    fitted = dim > 1 or rng.random() < 0.6
    mesh = box_mesh(
        rng, [cuts if fitted else [0, 1], *[[0, 1]] * (dim - 1)], None if fitted else "even"
    )
    options = {"diffusion": lambda x: step(a)(x[0]), "density": lambda x: step(rho)(x[0])}
    return Case(mesh, options, truth, {1: 7 if fitted else 5, 2: 6, 3: 3}[dim])


def corners(rng: Rng, dim: int) -> Case:
    """The L-shape and the thick one, whose values are published."""
    neumann = dim == 2 and rng.random() < 0.4
    boundary = hho.Neumann() if neumann else hho.Dirichlet()
    size, power = int(rng.integers(1, 12 if dim == 2 else 4)), rng.choice([1, 1, 2, 3])
    half = np.linspace(0, 1, size + 1) ** power
    axes = [np.union1d(-half, half)] * 2 + [np.linspace(0, 1, size + 1)] * (dim - 2)
    shape = [skfem.MeshTri, skfem.MeshQuad, skfem.MeshTet, skfem.MeshHex][
        2 * dim - 4 + rng.integers(2)
    ]
    mesh = shape.init_tensor(*axes)
    mesh = mesh.remove_elements(mesh.elements_satisfying(lambda x: (x[0] > 0) & (x[1] > 0)))

    def truth(count: int) -> np.ndarray:
        across = [(np.pi * np.arange(1, count + 1)) ** 2] * (dim - 2)
        return separable([hho.exact.lshape(count, boundary=boundary).eigenvalues, *across], count)

    return Case(mesh, {"boundary": boundary}, truth, 7 if dim == 2 else 3.5)


def inclusions(rng: Rng, dim: int) -> Case:
    """A rectangle with a contrast up to 1e6, or a chequerboard with one up to 20."""
    board = rng.random() < 0.4
    inner = [np.sort(rng.choice(np.arange(2, 9), 2 - board, replace=False)) / 10 for _ in range(2)]
    contrast = log_uniform(rng, 2, 20 if board else 1e6) ** rng.choice([-1, 1])

    def diffusion(x: np.ndarray) -> np.ndarray:
        i, j = (np.searchsorted(own, y) for own, y in zip(inner, x))
        return np.where(i == j if board else (i == 1) & (j == 1), contrast, 1.0)

    def truth(count: int) -> np.ndarray:
        axes = [nodes([0, 1], 0.04, own, 13 if board else 4) for own in inner]
        return by_p4(axes, count, 0, diffusion)

    return Case(
        box_mesh(rng, [[0, *own, 1] for own in inner]), {"diffusion": diffusion}, truth, 3.3
    )


def springs(rng: Rng, dim: int) -> Case:
    """A Robin α along the square's boundary with a kink, a jump, a wave or a negative dip."""
    at, size, waves = rng.uniform(0.15, 0.85), log_uniform(rng, 1, 100), rng.uniform(3, 20)
    alpha, floor = [
        (lambda x: size * abs(x[0] - at), -1),
        (lambda x: size * (x[0] > at), -1),
        (lambda x: size * (1.2 + np.sin(waves * x[0] + 3 * x[1])), -1),
        (lambda x: 3 - (4 + waves) * np.exp(-(((x[0] - at) * 12) ** 2) - 30 * x[1]), -500),
    ][rng.integers(4)]

    def truth(count: int) -> np.ndarray:
        axes = nodes([0, 1], 0.035, [0, at, 1], 4), nodes([0, 0.2, 1], 0.04, [0, 1], 4)
        return by_p4(axes, count, floor, alpha=alpha)

    return Case(box_mesh(rng, [[0, 1]] * 2), {"boundary": hho.Robin(alpha)}, truth, 5)


#: Each family with a dimension, as often as it is drawn.
FAMILIES = [
    *product([boxes, wells, singular, weights, layers], [1, 2, 3]),
    *product([boxes, wells, wells, corners, inclusions, inclusions, springs, springs], [2]),
    (corners, 3),
    (wells, 1),
]
