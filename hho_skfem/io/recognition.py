"""Which format a file has, by its suffix and its first bytes; and what to do about others."""

from __future__ import annotations

import re

from ..base.errors import MeshError
from .constants import START_BYTES
from .source import Source

# Suffixes, a pattern that the start must hold, the format, and its module in `readers`.
_READ = (
    ("", rb"(?i)\A\s*\$(MeshFormat|NOD\s)", "Gmsh", "gmsh"),
    (".msh", rb"\A\s*\$", "Gmsh", "gmsh"),
    (".msh", rb"\A\s*\d+([ \t]+\d+){2}[ \t]*[\r\n]", "FreeFEM", "freefem"),
    (".msh", rb"\A\s*\((?![\s\S]*\(13\s*\()", "ansys", "through_meshio"),
    (".msh", rb"(?im)^\s*(vertices|sommets|nombre de sommets|number of vertices)", "FVCA6", "fvca"),
    (".typ1 .typ2", rb"", "FVCA5", "fvca"),
    (".node .ele", rb"", "Triangle or TetGen", "node_ele"),
    (".mesh .mfem", rb"\A\s*MFEM mesh v1", "MFEM", "mfem"),
    (".mesh .neutral", rb"\A\s*\d+[ \t]*[\r\n]", "Netgen neutral", "netgen_neutral"),
    (".mesh", rb"(?ism)\A(?!\s*MFEM).*^\s*(Dimension|Vertices)", "Medit", "medit"),
    (".vol", rb"", "Netgen", "netgen"),
    (".inp .ucd", rb"\A(\s*#.*)*\s*\d+([ \t]+\d+){4}\s", "avsucd", "through_meshio"),
    (".inp", rb"(?m)^\s*\*", "Abaqus", "abaqus"),
    ("", rb"(?i)\A\s*\*Heading\s", "Abaqus", "abaqus"),
    (".bdf .nas .fem .nastran", rb"", "Nastran", "nastran"),
    (".dat", rb"(?im)^(BEGIN BULK|GRID[ *,]|CEND)", "Nastran", "nastran"),
    (".dat", rb"", "tecplot", "through_meshio"),
    (".e .exo .ex2 .exii .g .gen", rb"\A(CDF|\x89HDF)", "Exodus", "exodus"),
    (".med .rmed", rb"", "MED", "med"),
    (".xdmf .xmf", rb"", "XDMF", "xdmf"),
    (".vtk", rb"", "vtk", "vtk_legacy"),
    (".vtu .pvtu .vtp", rb"", "VTK XML", "vtk_xml"),
    (".off", rb"", "OFF", "off"),
    (".obj", rb"", "OBJ", "obj"),
    (".ply", rb"", "PLY", "ply"),
    (".stl", rb"", "STL", "stl"),
    (".mat", rb"\A(?!MATLAB 7\.3)", "MATLAB", "polymesher"),
    (".unv", rb"", "I-DEAS universal", "unv"),
    (".su2", rb"", "SU2", "su2"),
)  # fmt: skip

_PARAVIEW = "open it in ParaView, apply Clean to Grid, and save it as .vtu"
_GMSH = "convert it with `gmsh FILE -save -o mesh.msh`"
_MESHING = "mesh it first, as with `gmsh -3 FILE -o mesh.msh`"
# Likewise, with the way to a format that is read.
_REFUSED = (
    (".msh .cas .mesh", rb"\A\s*\(", "an ANSYS Fluent mesh", _PARAVIEW),
    (".msh", rb"(?im)^\s*MESH\b.*dimension", "a GiD mesh", "export it from GiD for Nastran"),
    ("", rb"\A\s*MFEM ", "an MFEM mesh that is not a plain one (NURBS, inline or non-conforming)",
     "save it as VTK with MFEM's mesh-explorer"),
    (".mat", rb"", "a MATLAB 7.3 file", "save it again with the option -v7"),
    (".cdb .inp", rb"(?im)^\s*(/|NBLOCK)", "an ANSYS Mechanical file",
     "export it for Abaqus or Nastran"),
    (".geo .step .stp .iges .igs .brep", rb"", "a geometry", _MESHING),
    (".poly .smesh", rb"", "a geometry for Triangle or TetGen", "run that, and give the .ele file"),
    (".edge .face", rb"", "a part of a Triangle or TetGen mesh", "give the .ele file"),
    (".vti .vtr .vts .vtm .vtkhdf .pvd .pvtp .pvti .pvtr .pvts", rb"",
     "another kind of VTK file", _PARAVIEW),
    (".foam", rb"", "an OpenFOAM case", "convert it with foamToVTK"),
    (".case .encas", rb"", "an EnSight case", _PARAVIEW),
    (".k .key .dyn", rb"", "an LS-DYNA deck", "export it from LS-PrePost for Nastran"),
    (".neu", rb"", "a GAMBIT or Femap neutral file", _PARAVIEW),
    (".mphtxt .mphbin", rb"", "a COMSOL mesh", "export it from COMSOL for Nastran"),
    (".xda .xdr", rb"", "a libMesh file", "convert it to Exodus with libMesh's meshtool"),
    (".diff .p3d .ply2", rb"", "a Diffpack, Plot3D or PLY2 mesh", _GMSH),
    (".bin", rb"", "a binary archive, perhaps Netgen's", "save the mesh as .vol"),
    (".h5 .hdf5", rb"", "a bare HDF5 file", "give the .xdmf file that describes it"),
    (".npz", rb"", "a NumPy archive", "the mesh of a saved spectrum is load_spectrum(path).mesh"),
)  # fmt: skip


def recognize(source: Source) -> tuple[str, str]:
    """The format's name, and its reader's."""
    suffix, start = source.suffix, source.data[:START_BYTES]

    def first(table: tuple) -> tuple[str, str] | None:
        for suffixes, pattern, name, rest in table:
            if (not suffixes or suffix in suffixes.split()) and re.search(pattern, start):
                return name, rest
        return None

    if found := first(_READ):
        return found
    if found := first(_REFUSED):
        raise MeshError("it is {}, which is not read: {}".format(*found))
    if expected := dict.fromkeys(name for own, _, name, _ in _READ if suffix in own.split()):
        raise MeshError(f"it is not a valid {suffix} file of any kind: {', '.join(expected)}")
    from meshio import extension_to_filetypes as others

    if suffix in others:
        return others[suffix][0], "through_meshio"
    known = " ".join(sorted({*others, *(each for row in _READ for each in row[0].split())}))
    raise MeshError(f"the suffix {suffix!r} is not a known mesh format: {known}")
