"""The equation and the conditions that a command's options describe."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import replace
from typing import Any

from ..equations.conditions import Periodic
from ..equations.elasticity import Elasticity
from ..equations.maxwell.equation import Maxwell
from ..equations.plate.equation import Plate
from ..mesh.tags import EVERYWHERE

_ONLY_FOR = {
    "maxwell": ("permittivity", "permeability"),
    "scalar": ("diffusion", "potential", "bounds"),
    "elasticity": ("young", "poisson", "plane_stress"),
    "plate": ("rigidity", "poisson"),
}


def given(options: Namespace, *names: str) -> dict[str, Any]:
    values = {name: getattr(options, name, None) for name in names}
    return {name: each for name, each in values.items() if each is not None and each is not False}


def check_equation(options: Namespace) -> None:
    for names in _ONLY_FOR.values():
        for name in given(options, *names):
            if name not in _ONLY_FOR[options.equation]:
                takers = " or ".join(each for each in _ONLY_FOR if name in _ONLY_FOR[each])
                raise ValueError(f"--{name.replace('_', '-')} needs --equation {takers}")
    if options.equation == "elasticity" and not (options.young and options.poisson):
        raise ValueError("--equation elasticity needs --young and --poisson")
    if options.equation == "maxwell" and options.density:
        raise ValueError("--equation maxwell has no --density: give --permittivity")
    if options.lattice and not is_periodic(options):
        raise ValueError("--lattice needs --boundary periodic")


def is_periodic(options: Namespace) -> bool:
    return any(isinstance(each, Periodic) for _, each in options.boundary or ())


def equation_of(options: Namespace) -> dict[str, Any]:
    """A value with no tag comes first, so that it holds wherever no tag says otherwise."""
    chosen = given(options, "boundary", "diffusion", "potential", "density", "young", "poisson")
    chosen |= given(options, "rigidity", "permittivity", "permeability")
    data = {
        name: dict(sorted(pairs, key=lambda pair: pair[0] is not EVERYWHERE))
        for name, pairs in chosen.items()
    }
    for tag, each in data.get("boundary", {}).items():
        if options.lattice and isinstance(each, Periodic):
            data["boundary"][tag] = replace(each, lattice=[vector for _, vector in options.lattice])
    if options.equation == "scalar":
        return data
    boundary = {"boundary": data.pop("boundary")} if options.boundary else {}
    if options.equation == "plate":
        return boundary | {"equation": Plate(**data)}
    if options.equation == "maxwell":
        return boundary | {"equation": Maxwell(**data)}
    solid = Elasticity(**data, plane="stress" if options.plane_stress else "strain")
    return boundary | {"equation": solid}
