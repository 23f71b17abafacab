"""The local matrices of Kirchhoff's plate.

With H the discrete Hessian of `spaces/hessian.py`, and δ and δ' the gaps in the deflection and in
the normal slope between a cell and its edges,

    a_K(v, v) = (D ((1 − ν) H v + ν tr H v I), H v)_K
                + Σ_F D p³ ‖δ‖²_F + 2 D p (‖δ'‖²_F + ‖∂ₜδ‖²_F),
    b_K(v, v) = (ρ v_K, v_K)_K,

where p = η/h. The first term is diagonal in the basis `CURVATURES`, with the moduli D (1 + ν) for
the mean curvature and D (1 − ν) for the two deviators.

The scheme is our own variant of that of Dong and Ern, "Hybrid high-order and weak Galerkin methods
for the biharmonic problem", 2022.
"""

from __future__ import annotations

import numpy as np

from ...assembly.batch import Batch, Dispersion
from ...base.arrays import Array, transposed
from ...spaces import hessian
from ...spaces.elements import times
from ...spaces.h2_elements import H2Elements
from ..problem import Problem


def materials(problem: Problem, elements: H2Elements) -> tuple[Array, Array, list[Array]]:
    """Samples (cells, points or 1) of D, of ρ, and of the modulus of each of the `CURVATURES`."""
    cells, data = elements.cells, problem.coefficients.values()
    points = elements.physical if problem.varies[cells[0]] else None
    rigidity, poisson, density = (each(cells, points) for each in data)
    moduli = [rigidity * (1 + sign * poisson) for sign in (1, -1, -1)]
    return rigidity, density, moduli if problem.mesh.dim == 2 else [rigidity]


def batch(problem: Problem, cells: Array) -> Batch:
    """a_K and b_K on like cells."""
    degrees = problem.degrees
    elements = H2Elements(problem.mesh, degrees, cells, problem.varies[cells[0]])
    rigidity, density, moduli = materials(problem, elements)
    sides = elements.sides(problem.surroundings)
    interpolation = sides.interpolation()
    curvatures = hessian.hessian(sides, interpolation, elements.curvatures)
    roots = (elements.factors(each[..., None, None], degrees.gradient_size)[0] for each in moduli)
    bending = [times(transposed(root), curvatures[:, part]) for part, root in enumerate(roots)]
    rigidity = elements.mean(rigidity)
    penalty = problem.penalty(cells, elements.faces, elements.normals)
    weights = rigidity[:, None] * penalty
    stabilizing = hessian.stabilize(sides, interpolation, weights * penalty**2, 2 * weights)
    speed, none = rigidity / elements.mean(density), np.zeros(len(cells))
    slow_measure = elements.rule.weights.sum(axis=1) * speed ** (-degrees.dim / 4)
    return Batch(
        cells,
        elements.faces,
        np.concatenate([*bending, stabilizing], axis=1),
        stabilizing.shape[1],
        Dispersion(none, none, speed, slow_measure),
        mass_root=elements.mass_factors(density[..., None, None])[0],
        basis_transform=elements.straight_rule.change,
    )
