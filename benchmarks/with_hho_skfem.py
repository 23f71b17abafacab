"""A case in hho_skfem."""

from __future__ import annotations

import warnings
from dataclasses import replace

from case import POISSON, Case, Work
from skfem.models import laplace

import hho_skfem as hho

warnings.filterwarnings("ignore", ".*not resolved")


def auto(case: Case) -> Work:
    options, mesh = {"degree": case.degree} | case.options, case.mesh
    if case.solid:
        mesh = mesh.with_boundaries({"wall": lambda x: x[0] == 0, "free": lambda x: x[0] > 0})
        options |= {"equation": hho.Elasticity(1, POISSON), "boundary": {"free": hho.Neumann()}}
    return lambda: hho.eigensolve(mesh, case.modes, **options).eigenvalues


def ranks(case: Case) -> Work:
    """Under mpirun. The mesh is distributed beforehand, as DOLFINx's is."""
    hho.eigensolve(hho.meshes.cube(2), 1, backend="slepc")  # loads PETSc
    return auto(replace(case, mesh=hho.distribute(case.mesh), options={"backend": "slepc"}))


def forms(case: Case) -> Work:
    options = {"degree": case.degree, "equation": hho.Forms(laplace)}
    return lambda: hho.eigensolve(case.mesh, case.modes, **options).eigenvalues
