"""Eigensolvers for a pencil, and the counts which show that no eigenvalue is missing.

Start at `selection.py`, which says which solver finds what. There are four of them:

- Shift-invert Lanczos: `spectrum_slicing.py` places the shifts, `shift_search.py` works at each,
  and `lanczos.py` iterates. `inertia.py` counts, and `weyl.py` guesses.
- LOBPCG under multigrid: `preconditioned.py` runs `lobpcg.py` on the `systems.py`, and
  `convergence.py` stops it. `lowest.py` chooses between this and shift-invert.
- Arnoldi, for a pencil that is not Hermitian: `arnoldi.py`.
- For a path of wavevectors: `continuation.py` and `substructure.py`.

Their results pass through `inverse_iteration.py`, `rayleigh_ritz.py` and `pairs.py`, in that order.
"""
