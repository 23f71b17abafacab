"""Eigenvalues of elliptic operators by the Hybrid High-Order method, for scikit-fem.

The names in `__all__` are the public interface. Every other module is private and may change.
"""

from . import exact, meshes
from .accuracy.adaptivity import adapt
from .accuracy.convergence import Convergence, convergence
from .accuracy.enclosure import Enclosure, enclose
from .base.errors import ConvergenceError, MeshError
from .discretization.conditions import Dirichlet, Neumann, Robin
from .formats.read import read_mesh
from .front.basis import Blocks, HHOBasis, assemble, interpolate
from .front.eigen import eigensolve
from .front.inputs import distribute
from .front.source import solve_source
from .mesh.polytopal import PolytopalMesh
from .results.field import Field
from .results.spectrum import Spectrum, load_spectrum

__version__ = "0.1.0"

__all__ = [
    "Blocks",
    "Convergence",
    "ConvergenceError",
    "Dirichlet",
    "Enclosure",
    "Field",
    "HHOBasis",
    "MeshError",
    "Neumann",
    "PolytopalMesh",
    "Robin",
    "Spectrum",
    "adapt",
    "assemble",
    "convergence",
    "distribute",
    "eigensolve",
    "enclose",
    "exact",
    "interpolate",
    "load_spectrum",
    "meshes",
    "read_mesh",
    "solve_source",
]
