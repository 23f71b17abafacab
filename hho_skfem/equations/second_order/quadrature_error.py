"""The error that the solve makes by integrating coefficients with a fixed quadrature rule.

To first order, an eigenvalue moves by the error in the integrals of its mode's two energies
(`cell_samples.py`). With a finer rule, each cell gets

1. the difference between the two rules' integrals;
2. if a coefficient has a kink or a jump, what the finer rule may itself get wrong, since the two
   can then agree by luck;
3. the energy of any jump that lies nearer to the rim than all points of the finer rule.

The method is our own.
"""

import numpy as np

from ...base.arrays import Array
from ...geometry.integration import cell_points
from ...spaces.projections import integral
from .cell_samples import CellSamples
from .steepness import magnitudes
from .terms import Terms


def quadrature_error(samples: CellSamples) -> Array:
    """(cells, modes): terms 1 and 2, from samples by the finer rule."""
    mesh, rule, rim, modes = samples.mesh, samples.rule, samples.rim, samples.modes
    points, weights = cell_points(mesh, samples.cells, samples.degrees.sampling_order)
    solved = integral(weights, samples.modes_at(points).energies(samples.terms_at(points)))
    energies = modes.energies(samples.terms)
    errors = abs(integral(rule.weights, energies) - solved).sum(axis=0)
    if not samples.kinked.any():
        return errors
    # A rule misplaces a jump by about the spacing of its points. That does no harm if either the
    # coefficients or their products with the mode are smooth, so the smaller misfit counts.
    misfits = modes.energies(samples.terms.map(rim.misfit)), np.array([*map(rim.misfit, energies)])
    smaller = np.minimum(*(integral(abs(rule.weights), abs(each)) for each in misfits))
    spacing = rim.coarseness ** (1 / mesh.dim)
    return errors + spacing * samples.kinked[:, None] * smaller.sum(axis=0)


def rim_error(samples: CellSamples) -> Array:
    """(cells, modes): term 3."""
    rule, rim, principal = samples.rule, samples.rim, samples.rim_terms.principal
    jumps = Terms(*map(rim.hidden_jump, samples.terms.given, samples.rim_terms.given))
    # A soft layer stretches more than the slopes beside it show, by the ratio of the stiffnesses.
    softness = np.maximum(magnitudes(principal - jumps.principal) / magnitudes(principal), 1)
    jumps = jumps._replace(principal=jumps.principal * softness[..., None, None])
    energies = samples.modes_at(rim.points(rule)).energies(jumps)
    return integral(rim.weights(rule), abs(energies)).sum(axis=0)
