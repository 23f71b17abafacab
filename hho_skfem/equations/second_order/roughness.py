"""The error from a flux and a load that polynomials cannot follow, as coefficients vary in a cell.

The scheme balances only the moments up to degree k of a mode's flux and load (`cell_samples.py`).

1. Take the flux and the load that the coefficients' departure from their cell means gives. The
   residual has already counted what the means give.
2. Subtract their projections on degree k, which leaves the rough flux σ and the rough load f.
3. With S the compliance, which is about the inverse of the principal part, the cell's error is

       ∫ |σ̄·Sσ| + 2 |f| |u − Π u| + (h/π(k + 1))² tr S |f|².

   The first and the last term are the energies of the responses to σ and to f. In the middle one f
   does work on the part of the mode u that the cell's unknowns lack.

This is the data oscillation of residual estimates, in a form that is our own.
"""

import numpy as np

from ...base.arrays import Array, dot, transposed
from ...base.dense import dual_rows
from ...spaces.projections import integral, mean, rough_part
from .cell_samples import CellSamples, applied
from .constants import BEHIND_JUMP, KINKED
from .steepness import magnitudes


def roughness(samples: CellSamples) -> Array:
    """(cells, modes): the integral of step 3."""
    mesh, degrees, rule, modes = samples.mesh, samples.degrees, samples.rule, samples.modes
    forces = modes.forces(samples.terms.map(lambda each: each - mean(rule, each)[:, None]))
    flux, load, mode = (rough_part(rule, f, degrees.gradient_size) for f in (*forces, modes.values))
    compliance = _compliance(samples)
    # Each component of the load has its own trace of S, over the axes of that component.
    traces = abs(np.einsum("cqii->cqi", compliance))
    traces = traces.reshape(len(traces), -1, 1, samples.terms.components, mesh.dim).sum(axis=-1)
    lengths = mesh.diameters[samples.cells, None, None] / (np.pi * (degrees.face + 1))
    of_load = 2 * dot(abs(load), abs(mode)) + lengths**2 * dot(traces, abs(load) ** 2)
    return integral(abs(rule.weights), abs(dot(applied(compliance, flux), flux.conj())) + of_load)


def _compliance(samples: CellSamples) -> Array:
    """S as (cells, points or 1, n, n), for gradients of n entries.

    Behind a jump of the stiffness the soft side gives way, so the inverse counts in full, and more.
    Where a smooth stiffness becomes small, the flux does too, so S stays that of the cell's mean.
    """
    principal, stiffness = samples.terms.principal, magnitudes(samples.terms.principal)
    ratios = stiffness / mean(samples.rule, stiffness)[:, None]
    if samples.terms.components > 1:
        # A system's tensor can be singular, as elasticity's is on rotations.
        weakest = np.repeat(samples.weakest, samples.mesh.dim, axis=1)[:, None] * ratios[..., None]
        inverse = np.linalg.inv(principal + weakest[..., None] * np.eye(weakest.shape[2]))
    else:
        scales = stiffness[..., None, None]
        inverse = transposed(dual_rows(principal / scales)) / scales
    # The stiffness is smooth if polynomials follow either it or its logarithm.
    misfits = [abs(samples.rim.misfit(each)).max(axis=1) for each in (ratios, np.log(ratios))]
    jumping = samples.kinked & ~(np.minimum(*misfits) < KINKED)
    return inverse * np.where(jumping[:, None], BEHIND_JUMP, np.minimum(ratios, 1))[..., None, None]
