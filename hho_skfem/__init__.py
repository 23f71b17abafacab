"""Eigenvalues of elliptic operators by the Hybrid High-Order method, for scikit-fem.

The names in `__all__` are the public interface. Every other module is private and may change.
"""

from . import exact, meshes
from .api.adapt import adapt
from .api.bands import bands
from .api.basis import Blocks, HHOBasis, assemble, interpolate
from .api.eigenproblem import Eigenproblem, eigensolve
from .api.enclose import Enclosure, enclose
from .api.inputs import distribute
from .api.source import solve_source
from .base.errors import ConvergenceError, MeshError
from .domains.polytopal import PolytopalMesh
from .equations.conditions import Dirichlet, Neumann, Periodic, Robin, Sliding, Steklov, Supported
from .equations.elasticity import Elasticity
from .equations.forms import Forms
from .equations.maxwell.equation import Maxwell
from .equations.plate.equation import Plate
from .io.read import read_mesh
from .results.bands import Bands
from .results.convergence import Convergence, convergence
from .results.field import Field
from .results.spectrum import Spectrum, load_spectrum

__version__ = "0.1.0"

__all__ = [
    "Bands",
    "Blocks",
    "Convergence",
    "ConvergenceError",
    "Dirichlet",
    "Eigenproblem",
    "Elasticity",
    "Enclosure",
    "Field",
    "Forms",
    "HHOBasis",
    "Maxwell",
    "MeshError",
    "Neumann",
    "Periodic",
    "Plate",
    "PolytopalMesh",
    "Robin",
    "Sliding",
    "Spectrum",
    "Steklov",
    "Supported",
    "adapt",
    "assemble",
    "bands",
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
