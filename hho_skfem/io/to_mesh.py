"""From a file's listing to a mesh with its tags and its curvature."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

import numpy as np

from ..base.arrays import Array, Ragged, scramble, set_keys
from ..base.errors import MeshError, warn
from ..domains.adapters import drop_constant_axes, in_3d
from ..mesh.build import Cells, build_mesh
from ..mesh.checks import check_input
from ..mesh.core import Mesh
from ..mesh.tags import Tags
from ..refinement.refine import with_flat_cells
from .listing import PERIODIC, Block, Listing, left_out
from .node_sets import with_node_marks, with_node_sets
from .second_order import curved


def to_mesh(listing: Listing, surface: bool = False) -> Mesh:
    """The cells of the highest dimension, or the polygons of a surface, tagged."""
    blocks = [block for block in listing.blocks if len(block)]
    blocks = _without_volumes(blocks) if surface and blocks else blocks
    dim = max((block.dim for block in blocks), default=0)
    if dim == 0:
        raise MeshError("the file has no cells")
    solids, sides = ([block for block in blocks if block.dim == d] for d in (dim, dim - 1))
    cells = Cells.join([_with_misplaced_faces_moved(block) for block in solids])
    points = np.asarray(listing.points, dtype=float)
    if points.ndim != 2 or not len(points):
        raise MeshError("the file has no vertices")
    check_input(points, cells.corners)
    points = in_3d(points) if surface else drop_constant_axes(points, cells.corners.values, dim)
    cells, numbers = _in_file_order(cells, solids)
    loops = Ragged.join([block.loops() for block in sides])
    boundaries = _tags(sides, listing).map(loops.take)
    subdomains = _tags(solids, listing).map(lambda members: np.unique(numbers[members]))
    mesh = build_mesh(points, cells, boundaries, subdomains, surface=surface)
    _warn_of_the_rest(mesh, blocks, listing)
    if listing.node_marks is not None:
        mesh = with_node_marks(mesh, listing.node_marks)
    if periods := _periods(mesh, listing.links):
        mesh = replace(mesh, findings={"periods": periods})
    mesh = with_node_sets(mesh, listing.node_sets)
    mesh = curved(mesh, solids, numbers) if dim > 1 else mesh
    return with_flat_cells(mesh) if surface else mesh


def _without_volumes(blocks: list[Block]) -> list[Block]:
    if not any(block.dim == 2 for block in blocks):
        raise MeshError("a surface was asked for, but the file lists no triangles or polygons")
    if count := sum(len(block) for block in blocks if block.dim == 3):
        warn(f"left out of the file: {count} volume cells. The surface is the faces that it lists")
    return [block for block in blocks if block.dim < 3]


def _periods(mesh: Mesh, links: list[Array]) -> list[list[float]]:
    """The shift of each link that is a translation."""
    shifts = [np.diff(mesh.points[pairs], axis=1)[:, 0] for pairs in links]
    plain = [
        each.mean(axis=0).tolist()
        for each in shifts
        if len(each) and np.ptp(each, axis=0).max() < 1e-5 * abs(each).max()
    ]
    if len(plain) < len(links):
        warn(PERIODIC)
    return plain


def _with_misplaced_faces_moved(block: Block) -> Cells:
    """Move a face that is one too many in its polyhedron to the one whose only hole it fills."""
    cells = block.cells()
    if block.kind != "polyhedron" or not (cells.counts.all() and cells.loops.sizes.all()):
        return cells
    loops, owners = cells.loops, np.repeat(np.arange(len(cells)), cells.counts)
    edges = scramble(scramble(loops.values) + scramble(loops.values[loops.following()]))
    rims = loops.reduce(np.bitwise_xor, edges)
    # Each edge of a closed cell comes twice, so its hashes cancel.
    openings = Ragged.from_sizes(cells.counts, rims).reduce(np.bitwise_xor, rims)
    misplaced = np.flatnonzero((rims == openings[owners]) & (rims != 0))
    holed = np.setdiff1d(np.flatnonzero(openings), owners[misplaced])
    _, moved, targets = np.intersect1d(rims[misplaced], openings[holed], return_indices=True)
    if not len(moved):
        return cells
    warn(
        f"polyhedron {owners[misplaced[moved[0]]]} lists a face that belongs to polyhedron "
        f"{holed[targets[0]]}, which it closes: {len(moved)} such faces were moved"
    )
    owners[misplaced[moved]] = holed[targets]
    order = np.argsort(owners, kind="stable")
    return Cells.polyhedra(np.bincount(owners, minlength=len(cells)), loops.take(order))


def _in_file_order(cells: Cells, blocks: list[Block]) -> tuple[Cells, Array]:
    """The distinct cells, and each given one's number. Gmsh 2 lists a cell once for each group."""
    order = np.arange(len(cells))
    if all(block.positions is not None for block in blocks):
        order = np.argsort(np.concatenate([np.asarray(block.positions) for block in blocks]))
    if not cells.corners.sizes.all():
        raise MeshError(f"cell {np.argmin(cells.corners.sizes)} has too few distinct vertices")
    keys = set_keys(cells.corners)[order]
    if np.diff(np.sort(keys)).all() and (np.diff(order) > 0).all():
        return cells, order
    _, first, copies = np.unique(keys, return_index=True, return_inverse=True)
    numbers = np.empty(len(cells), dtype=np.int64)
    numbers[order] = np.argsort(np.argsort(first))[copies]
    return cells.take(order[np.sort(first)]), numbers


def _tags(blocks: list[Block], listing: Listing) -> Tags:
    """Of blocks of one dimension. A number keeps its own members, if its name has others too."""
    found: dict[str | int, list[Array]] = {}
    start, blank = 0, not any(b.labels is not None and b.labels.any() for b in blocks)
    for block in blocks:
        for key, rows in block.groups.items():
            if not (key == 0 and blank and block.labels is not None):
                found.setdefault(key, []).append(start + rows)
        start += len(block)
    names = {key: [key] if isinstance(key, str) else [] for key in found}
    for dim, number, name in listing.names:
        is_ours = number in found and dim == blocks[0].dim
        if is_ours and name not in (*names[number], "", str(number)):
            names[number].append(name)
    uses = Counter(name for own in names.values() for name in own)
    members: dict[str, list[Array]] = {}
    numbers = {}
    for key, own in names.items():
        alone = [name for name in own if uses[name] == 1]
        if own and isinstance(key, int):
            numbers[key] = alone[0] if alone else str(key)
        for name in own if alone or isinstance(key, str) else [*own, str(key)]:
            members.setdefault(name, []).extend(found[key])
    return Tags(members, numbers).map(np.concatenate)


def _warn_of_the_rest(mesh: Mesh, blocks: list[Block], listing: Listing) -> None:
    thin = (_tags([b for b in blocks if b.dim == dim], listing) for dim in range(mesh.dim - 1))
    left_out("as groups of neither cells nor faces", [name for tags in thin for name in tags.shown])
    used = np.zeros(len(mesh.points) + 1, dtype=bool)
    used[mesh.corners.values] = True
    loops = Ragged.join([block.loops() for block in blocks if 0 < block.dim < mesh.dim])
    if apart := len(np.unique(loops.owners[~used[np.clip(loops.values, -1, len(used) - 1)]])):
        warn(f"left out of the file: {apart} cells of lower dimension that lie beside the mesh")
