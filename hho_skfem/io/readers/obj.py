"""Wavefront OBJ: vertices, and polygons in groups. Textures and normals are passed over."""

from __future__ import annotations

import re

import numpy as np

from ...base.arrays import Ragged
from ...base.errors import MeshError
from ..listing import Block, Listing
from ..source import Source
from ..tokens import columns, ending_the_file, integers, lines


@ending_the_file()
def read(source: Source) -> Listing:
    text = re.sub(r"#.*", "", source.text).replace("\\\n", " ")
    statements = re.findall(r"(?m)^[ \t]*([vfgo])(?!\S)(.*)", text)
    kinds, rests = np.array(statements, dtype=object).reshape(-1, 2).T
    is_vertex, is_face = kinds == "v", kinds == "f"
    vertices = lines("\n".join(rests[is_vertex]), "the list of vertices")
    faces = lines(re.sub(r"/\S*", "", "\n".join(rests[is_face])), "the list of faces")
    if (len(vertices), len(faces)) != (is_vertex.sum(), is_face.sum()):
        raise MeshError("a line of a vertex or a face has no numbers")
    indices = integers(faces.values, "a face")
    # A negative index counts back from the last vertex so far.
    indices += np.where(indices < 0, np.cumsum(is_vertex)[is_face][faces.owners], -1)
    block = Block("polygon", Ragged(faces.offsets, indices))
    is_group = kinds == ("g" if (kinds == "g").any() else "o")
    if is_group.any():
        block.label(np.cumsum(is_group)[is_face] - 1)
    names = [(2, number, name.strip()) for number, name in enumerate(rests[is_group])]
    return Listing(columns(vertices, 3, "the list of vertices"), [block], names)
