"""The part of the eigenvalues' errors that comes from Robin's and Steklov's conditions.

Robin's condition adds (α u, u)_F to the energy of a mode u, for any equation. Steklov's is Robin's
with α = −λ weight. The solve has only Π u on the face, a polynomial of one degree less than u, and
integrates α by a fixed rule. Think of α as a spring, whose force is αu. Let w be the stiffness at
which a spring is as good as rigid: a multiple of a p^2m/h^(2m − 1), for an equation of order 2m and
stiffness a, modes of degree p, and a cell of diameter h. With r(f) = |f − Π f|, each face gives
its cell

1. the energy in what Π leaves out, ∫ r(αu) r(u) + r(αu)²/w. The first term bounds the part
   (αu − Π αu, u − Π u) of the spring's energy. The second is the work of the force r(αu), which
   the solve does not feel: against the stiffness w, it would move the face by r(αu)/w.

   An α whose real part is above w is scaled down to w. Such a spring only holds the face at zero,
   and a stiffer one changes the mode no further. That is not so of a negative α, whose error does
   grow with it. An imaginary α is left as it is too, which can only raise the estimate.

If α is a function, a much finer rule is used, and the face also gives

2. the difference between the two rules' integrals of (α u, u);
3. what the finer rule may itself get wrong, if α is not smooth;
4. the energy of any jump of α between that rule's outermost points and the rim of the face.

A negative α can also bind a wave to the boundary, whose wavenumber κ has κ^(2m − 1) of about
−α/a. The test for missing modes needs that, and so it is found here too. The method is our own.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from ...base.arrays import Array, batches, dot, hermitian_part, squared, transposed
from ...equations.coefficients import sample
from ...equations.conditions import Robin, Steklov
from ...equations.constants import SAFETY
from ...equations.error_terms import ComputedModes
from ...equations.rim_samples import rim_points
from ...geometry.integration import Rule, face_rules
from ...polynomials.quadrature import simplex_rule
from ...spaces.projections import integral, mean, rough_part
from .constants import FINER_ORDER, RIGID_SPRING

#: From cells, and points (faces, n, dim) on a face of each: α as (faces, n, components,
#: components), and the modes as (faces, n, modes, components).
_Sampler = Callable[[Array, Array], tuple[Array, Array]]


def boundary_terms(computed: ComputedModes) -> tuple[Array, Array]:
    """Each cell's absolute errors (cells, modes), and its largest mean of −α/a, or else zero."""
    problem, moduli = computed.problem, abs(computed.eigenvalues)
    mesh, degree, highest = problem.mesh, problem.degrees.reconstruction - 1, moduli.max() + 1e-100
    errors, binding = np.zeros((mesh.ncells, len(moduli))), np.zeros(mesh.ncells)
    for condition, faces in problem.conditions:
        if isinstance(condition, Robin):
            datum, factor, scales = condition.alpha, 1.0, 1.0
        elif isinstance(condition, Steklov):
            # All modes share the α of the highest, and their errors are scaled back by |λ|/highest.
            # That is right for the terms that are linear in α. It overstates the one that is
            # quadratic, r(αu)²/w, for the lower modes, which is the safe side.
            datum, factor, scales = condition.weight, -highest, moduli / highest
        else:
            continue
        sampler = partial(_sample, computed, datum, factor)
        order = problem.degrees.sampling_order + FINER_ORDER[mesh.dim] * callable(datum)
        numbers = len(moduli) * problem.components + problem.degrees.face_size
        for batch in batches(len(faces), numbers * len(simplex_rule(mesh.dim - 1, order)[1])):
            for members, rule in face_rules(mesh, faces[batch], degree, order):
                own, cells = faces[batch][members], mesh.face_cells[faces[batch][members], 0]
                try:
                    with np.errstate(all="ignore"):
                        on_faces, ratios = _on_faces(computed, sampler, own, rule, order)
                except ValueError:
                    # The solve has accepted α at its own points. At these new ones it may not be
                    # finite, or the user's function may raise. Either leaves the error unknown,
                    # but should not cost the user the result.
                    errors[cells] = np.inf
                    continue
                np.add.at(errors, cells, SAFETY * scales * on_faces)
                np.maximum.at(binding, cells, ratios)
    return errors, binding


def _sample(
    computed: ComputedModes, datum: object, factor: float, cells: Array, points: Array
) -> tuple[Array, Array]:
    """Given its first three arguments, this is the `_Sampler` for α = factor · datum."""
    size, physical = computed.problem.components, computed.problem.mesh.physical(cells, points)
    values = computed.modes.reconstruction(cells, points).reshape(*points.shape[:2], -1, size)
    return factor * sample("the Robin alpha", datum, physical, (size, size)), values


def _energies(alpha: Array, values: Array) -> Array:
    """(α u, u) at each point, as (faces, points, modes)."""
    return dot(values @ transposed(alpha), values.conj())


def _on_faces(
    computed: ComputedModes, sampler: _Sampler, faces: Array, rule: Rule, order: int
) -> tuple[Array, Array]:
    """Steps 1 to 4 as (faces, modes), and the mean of −α/a, by a rule of this order."""
    mesh, degrees = computed.problem.mesh, computed.problem.degrees
    cells = mesh.face_cells[faces, 0]
    alpha, values = sampler(cells, rule.points)
    lowest = np.linalg.eigvalsh(hermitian_part(alpha))[..., 0]
    binding = mean(rule, np.maximum(-lowest, 0)) / computed.weakest[cells].min(axis=1)

    # Step 1. `rigid` is w, and `force` and `value` are r(αu) and r(u), as (faces, points, modes).
    # If α is a matrix, the largest real part on its diagonal is compared with w.
    rigid = RIGID_SPRING * computed.trace_stiffness[cells].min(axis=1)[:, None, None]
    largest = np.einsum("fqii->fqi", alpha).real.max(axis=2, keepdims=True)
    forces = values @ transposed(alpha) / np.maximum(largest / rigid, 1)[..., None]
    force, value = (np.sqrt(squared("fqni->fqn", rough_part(rule, f))) for f in (forces, values))
    errors = integral(rule.weights, force * (value + force / rigid))
    # There is no finer rule if α is constant, nor in 1D, where a face is a point.
    if order == degrees.sampling_order:
        return errors, binding

    # Step 2. `usual` is the solve's rule, and `rule` the finer one.
    _, usual = next(face_rules(mesh, faces, 0, degrees.sampling_order))
    solved = integral(usual.weights, _energies(*sampler(cells, usual.points)))
    errors += abs(integral(rule.weights, _energies(alpha, values)) - solved)
    # Step 3. The `misfit` is α less a fitted polynomial of low degree, which the rule integrates
    # well. Of the misfit's energy it may get the part `coarseness` wrong, which is the number of
    # terms in that polynomial over the number of the rule's points.
    rim = rim_points(mesh.dim - 1, order, degrees.face)
    errors += rim.coarseness * integral(rule.weights, abs(_energies(rim.misfit(alpha), values)))
    # Step 4. At points between the rule's and the rim, `hidden_jump` is how far α is from what the
    # rule's samples lead one to expect. Each such point stands for a thin strip of the face.
    rim_alpha, rim_values = sampler(cells, rim.points(rule))
    hidden = abs(_energies(rim.hidden_jump(alpha, rim_alpha), rim_values))
    return errors + integral(rim.weights(rule), hidden), binding
