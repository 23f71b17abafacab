"""Curved cells from the nodes that follow the corners."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_matrix

from ..base.arrays import Array, Ragged, squared
from ..domains.curved_surface import with_surface_nodes
from ..geometry.curved import first_order_values, with_nodes
from ..mesh.checks import check_input
from ..mesh.core import Mesh
from .constants import SAMPLED_CELLS
from .listing import Block, dropped_curvature

# Twice the reference coordinates of the nodes.
_TRIANGLE, _QUAD = "00 20 02 10 11 01", "00 20 22 02 10 21 12 01"
_TETRA = "000 200 020 002 100 110 010 001 101 011"
_HEX = "000 200 220 020 002 202 222 022 100 210 120 010 102 212 122 012 001 201 221 021"
# Nodes beyond a layout's are bubbles, in the middle of faces or of the cell.
_LAYOUTS = {
    **{("triangle", width): _TRIANGLE for width in (6, 7)},
    **{("tetra", width): _TETRA for width in (10, 11, 14, 15)},
    ("quad", 8): _QUAD,
    ("quad", 9): _QUAD + " 11",
    ("hexahedron", 20): _HEX,
    ("hexahedron", 27): _HEX + " 011 211 101 121 110 112 111",
}


def curved(mesh: Mesh, solids: list[Block], numbers: Array) -> Mesh:
    """`numbers` are those in the mesh of the blocks' cells."""
    usable, start = [], 0
    for block in solids:
        own, start = numbers[start : start + len(block)], start + len(block)
        table = block.nodes
        # One further node is the centre.
        if not isinstance(table, np.ndarray) or table.shape[1] <= (block.corners or np.inf) + 1:
            continue
        layout = _LAYOUTS.get((block.kind, table.shape[1]))
        if layout is None:
            dropped_curvature(f"{block.kind} cells of {table.shape[1]} nodes are read as straight")
            return mesh
        check_input(mesh.points, Ragged.from_table(table))
        reference = np.array([list(node) for node in layout.split()]).astype(float) / 2
        cells, rows = np.unique(own, return_index=True)
        nodes = mesh.points[table[rows, : len(reference)]]
        usable.append((cells, reference, nodes[:, _order(reference, nodes, block.corners)]))
    return (with_surface_nodes if mesh.surface else with_nodes)(mesh, usable) if usable else mesh


def _order(reference: Array, nodes: Array, corners: int) -> Array:
    """Which node is which, by where they lie: each format, and some tools, has its own order."""
    from scipy.sparse.csgraph import min_weight_full_bipartite_matching

    sample = nodes[:: -(-len(nodes) // SAMPLED_CELLS)]
    sample = sample - sample[:, :1]
    sample /= abs(sample).max(axis=(1, 2), keepdims=True)
    straight = first_order_values(reference[:corners], reference[corners:]) @ sample[:, :corners]
    costs = squared("cijx->ij", straight[:, :, None] - sample[:, None, corners:])
    return np.r_[:corners, corners + min_weight_full_bipartite_matching(csr_matrix(1 + costs))[1]]
