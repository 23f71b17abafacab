"""The a posteriori estimate of the eigenvalues' errors, which is the same for every equation.

`indicators.py` has the method, and `eigenvalue_errors.py` what solves and `adapt` use of it.
"""

from .eigenvalue_errors import Estimate as Estimate
