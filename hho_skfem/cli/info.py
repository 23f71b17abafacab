"""`hho-skfem info`."""

from __future__ import annotations

from argparse import Namespace
from typing import Any

import numpy as np

from ..base.arrays import groups
from ..base.errors import place, warn
from ..domains.polytopal import unwrap, wrap
from ..geometry.locate import hidden_walls
from ..mesh.core import Mesh
from ..mesh.shapes import Shape
from ..plotting.legend import mesh_page
from ..results.export import PAGES, save_page, save_picture
from .files import check_plot, named_mesh
from .terminal import show


def _facts(mesh: Mesh) -> dict[str, Any]:

    def name(shape: int) -> str:
        polytope = "polygon" if mesh.dim == 2 else "polyhedron"
        return polytope if shape == Shape.POLYTOPE else Shape(shape).name.lower()

    # For a simplex this is the diameter over that of the inscribed ball.
    aspects = mesh.diameters / mesh.widths
    tagged = np.concatenate([np.zeros(0, dtype=int), *mesh.boundaries.members.values()])
    return {
        "dimension": mesh.dim,
        "cells": mesh.ncells,
        "shapes": {name(shape): len(cells) for shape, cells in groups(mesh.shapes)},
        "curved_cells": int(mesh.is_curved.sum()),
        "faces": mesh.nfaces,
        "boundary_faces": int(mesh.on_boundary.sum()),
        "untagged_boundary_faces": len(np.setdiff1d(np.flatnonzero(mesh.on_boundary), tagged)),
        "vertices": len(np.unique(mesh.corners.values)),
        "components": mesh.bodies,
        "bounds": mesh.bounds.tolist(),
        "measure": float(mesh.measures.sum()),
        "diameters": [float(mesh.diameters.min()), float(mesh.diameters.max())],
        "median_aspect_ratio": float(np.median(aspects)),
        "worst_aspect_ratio": float(aspects.max()),
        "worst_cell_at": mesh.centres[np.argmax(aspects)].tolist(),
        "boundaries": mesh.boundaries.map(len).shown,
        "subdomains": mesh.subdomains.map(len).shown,
    }


def _text(mesh: Mesh, facts: dict[str, Any]) -> str:
    shapes = ", ".join(f"{name} {count:,}" for name, count in facts["shapes"].items())
    curved = f"; {facts['curved_cells']:,} curved" * bool(facts["curved_cells"])
    rows = [
        ("dimension", f"{mesh.dim}" + ", a surface in 3D" * mesh.surface),
        ("cells", f"{mesh.ncells:,} ({shapes}{curved})"),
        ("faces", f"{mesh.nfaces:,} ({facts['boundary_faces']:,} on the boundary, "
                  f"{facts['untagged_boundary_faces']:,} of them untagged)"),
        ("vertices", f"{facts['vertices']:,}"),
        ("components", f"{facts['components']:,}"),
        ("extent", " to ".join(map(place, mesh.bounds))),
        ("measure", f"{facts['measure']:.8g}" + " with straight sides" * bool(curved)),
        ("diameters", "{:.3g} to {:.3g}".format(*facts["diameters"])),
        ("aspect ratio", f"median {facts['median_aspect_ratio']:.3g}, worst "
                         f"{facts['worst_aspect_ratio']:.3g} at {place(facts['worst_cell_at'])}"),
    ]  # fmt: skip
    kinds = ("boundaries", mesh.boundaries, "faces"), ("subdomains", mesh.subdomains, "cells")
    for title, tags, unit in kinds:
        lines = [f"{tags.label(name)}: {len(each):,} {unit}" for name, each in tags.shown.items()]
        rows += [(title * (row == 0), line) for row, line in enumerate(lines or ["none"])]
    return "\n".join(f"{title:14}{line}" for title, line in rows)


def info(options: Namespace) -> None:
    check_plot(options)
    mesh = unwrap(named_mesh(options.mesh, options.surface).refined(options.refine))
    facts = _facts(mesh)
    show(_text(mesh, facts), facts, options.json)
    if message := hidden_walls(mesh):
        warn(message)
    if options.plot and options.plot.suffix.lower() in PAGES:
        save_page(options.plot, mesh.team, mesh_page(mesh, options.mesh, options.plane))
    elif options.plot:
        save_picture(options.plot, mesh.team, wrap(mesh).plot(plane=options.plane))
