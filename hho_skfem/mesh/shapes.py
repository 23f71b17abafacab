"""The standard cell shapes, with corners in the order of VTK and Gmsh."""

from __future__ import annotations

from enum import IntEnum


class Shape(IntEnum):
    """Saved files hold these numbers."""

    POLYTOPE = 0
    LINE = 1
    TRIANGLE = 2
    QUADRILATERAL = 3
    TETRAHEDRON = 4
    HEXAHEDRON = 5
    WEDGE = 6
    PYRAMID = 7


SIMPLEX = {1: Shape.LINE, 2: Shape.TRIANGLE, 3: Shape.TETRAHEDRON}

# Face loops that all turn the same way. A simplex lists its faces in lexicographic order.
SIDES: dict[Shape, list[list[int]]] = {
    Shape.LINE: [[0], [1]],
    Shape.TRIANGLE: [[0, 1], [2, 0], [1, 2]],
    Shape.QUADRILATERAL: [[0, 1], [1, 2], [2, 3], [3, 0]],
    Shape.TETRAHEDRON: [[0, 2, 1], [0, 1, 3], [0, 3, 2], [1, 2, 3]],
    Shape.HEXAHEDRON: [
        [0, 3, 2, 1], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7],
    ],
    Shape.WEDGE: [[0, 2, 1], [3, 4, 5], [0, 1, 4, 3], [1, 2, 5, 4], [2, 0, 3, 5]],
    Shape.PYRAMID: [[0, 3, 2, 1], [0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]],
}  # fmt: skip
