"""Boundaries in formats that mark vertices, not faces."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..base.arrays import Array, Ragged, dot, groups, summation
from ..base.errors import warn
from ..mesh.core import Mesh
from ..mesh.tags import Tags
from .constants import SMOOTH
from .listing import left_out


def with_node_sets(mesh: Mesh, sets: dict[str, Array]) -> Mesh:
    """A set stands for the boundary faces that it spans, or if there are none, for inner ones."""
    members, lost = dict(mesh.boundaries.members), []
    for name, nodes in sets.items():
        inside = np.isin(np.arange(len(mesh.points)), nodes)
        # Tools write the nodes of a region or a side beside its cells or faces, under one name.
        tagged = (mesh.subdomains, mesh.corners), (mesh.boundaries, mesh.faces)
        if any(_spans(tags, name, vertices, inside, mesh) for tags, vertices in tagged):
            continue
        spanned = mesh.faces.reduce(np.logical_and, inside[mesh.faces.values])
        outer = spanned & mesh.on_boundary
        if spanned.any():
            own = name if mesh.boundaries.name_of(name) is None else f"{name} nodes"
            members[own] = np.flatnonzero(outer if outer.any() else spanned)
        else:
            lost.append(name)
    left_out("as node sets that span no face", lost)
    return replace(mesh, boundaries=Tags(members, mesh.boundaries.numbers)) if sets else mesh


def _spans(tags: Tags, key: str, vertices: Ragged, inside: Array, mesh: Mesh) -> bool:
    """Whether a tag of this name has just these corners."""
    if (name := tags.name_of(key)) is None:
        return False
    own = np.isin(np.arange(len(inside)), vertices.take(tags.members[name]).values)
    return bool((own == inside)[mesh.corners.values].all())


def with_node_marks(mesh: Mesh, marks: Array) -> Mesh:
    """A vertex has one mark, so a face takes that of its vertices off the creases between sides."""
    faces = np.flatnonzero(mesh.on_boundary)
    loops, normals = mesh.faces.take(faces), mesh.boundary_normals(faces)
    around = summation(loops.values, len(marks))
    means = (around @ normals[loops.owners])[loops.values]
    counts = np.bincount(loops.values)[loops.values]
    # A mean that is long along the face's own normal is long itself.
    smooth = dot(means, normals[loops.owners]) > SMOOTH * counts
    votes = smooth | ~loops.reduce(np.logical_or, smooth)[loops.owners]
    own = marks[loops.values]
    low = loops.reduce(np.minimum, np.where(votes, own, own.max()))
    sure = low == loops.reduce(np.maximum, np.where(votes, own, own.min()))
    if not sure.all():
        warn(
            f"{np.sum(~sure)} boundary faces join vertices of different markers, and are left "
            "untagged: keep the .poly, .edge or .face file beside this one"
        )
    members = {str(mark): faces[sure][rows] for mark, rows in groups(low[sure]) if mark}
    return replace(mesh, boundaries=Tags(members))
