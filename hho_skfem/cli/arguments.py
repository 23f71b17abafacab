"""The command line's grammar."""

from __future__ import annotations

import argparse
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from .. import __version__
from ..linalg.petsc.command_line import NEGATIVE, split_options
from ..plotting.scenes import VIEWS
from . import values
from .files import READY
from .values import whole

_TENSOR = values.by_tag(values.tensor, "[TAG=]NUMBER, or a tensor's 4 or 9 entries with commas")
_NUMBER = values.by_tag(values.number, "[TAG=]NUMBER")
# The coefficients, which may be given by tag: how each is read, its symbol, and its help.
_COEFFICIENTS = {
    "--diffusion": (_TENSOR, "A", "a number (default 1), or a tensor such as 2,1,1,3"),
    "--permittivity": (_TENSOR, "EPS", "of a cavity"),
    "--permeability": (_TENSOR, "MU", "both default 1"),
    "--potential": (_NUMBER, "V", "default 0"),
    "--density": (_NUMBER, "RHO", "default 1"),
    "--young": (_NUMBER, "E", "a solid's modulus"),
    "--poisson": (_NUMBER, "NU", "and its ratio"),
    "--rigidity": (_NUMBER, "D", "a plate's, default 1"),
}
_EXAMPLES = """examples:
  hho-skfem solve lshape -n 6 -k 2 --plot modes.png
  hho-skfem solve lshape --tol 1e-8 --bounds
  hho-skfem solve plate.msh --boundary rim=neumann --diffusion steel=200 -o modes.vtu
  hho-skfem solve part.msh --equation elasticity --young 200e9 --poisson 0.3 --density 7850
  hho-skfem bands cell.msh --density rod=12 --path G=0,0 X=pi,0 M=pi,pi G=0,0 --plot bands.png
  mpirun -n 4 hho-skfem solve part.msh --refine 2 -eps_monitor"""
_STYLE: dict = {"allow_abbrev": False, "formatter_class": argparse.RawDescriptionHelpFormatter}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"hho-skfem: error: {message} (see {self.prog} --help)\n")


def _command(commands: Any, name: str, purpose: str, **more: Any) -> Any:
    parser = commands.add_parser(name, help=purpose, description=purpose, **_STYLE, **more)
    ready = ", ".join(f"{each}:{size}" for each, (_, size) in READY.items())
    parser.add_argument("mesh", metavar="MESH", help=f"a file, or NAME[:SIZE] among {ready}")
    parser.add_argument("--surface", action="store_true", help="the file is a surface in 3D")
    parser.add_argument("--refine", type=whole, default=0, metavar="R", help="halve edges R times")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    return parser


def _add_solve(commands: Any) -> None:
    purpose = "eigenvalues of -div(A grad u) + V u = lambda rho u, of a solid or of a plate"
    parser = _command(commands, "solve", purpose, epilog=_EXAMPLES)
    add = parser.add_argument_group("which eigenvalues").add_argument
    add("-n", type=whole, help="how many (default 6)")
    add("--target", type=values.number, metavar="X", help="those nearest to X, not the lowest")
    add("--interval", type=float, nargs=2, metavar=("A", "B"), help="all from A to B")

    add = _add_problem(parser)
    add("--tol", type=float, help="refine adaptively to this relative error")
    add("--max-unknowns", type=whole, metavar="N", help="the budget for --tol")
    add("--estimate", action="store_true", help="put the error estimates in files and JSON too")
    add("--bounds", action="store_true", help="also give guaranteed lower and upper bounds")
    add("--backend", choices=("auto", "scipy", "slepc"), default="auto")
    solvers = "auto", "direct", "iterative"
    add("--solver", choices=solvers, help="shift-invert, or LOBPCG with multigrid")

    add = parser.add_argument_group("output").add_argument
    add("-o", "--output", type=Path, action="append", default=[], metavar="FILE",
        help="write .vtu, .pvtu, .csv, .json, .npz or .html; may be repeated")  # fmt: skip
    _add_plot(add, "the modes", "the slice in 3D, or where to cut away")
    add("--nodal-lines", action="store_true", help="draw where a 2D mode is zero")
    add("--view", choices=VIEWS, help="of a 3D mode; auto is the surface or a cutaway")


def _add_problem(parser: Any) -> Any:
    """Returns the means to add to the options of the method."""
    add = parser.add_argument_group("the equation (repeat an option for several tags)").add_argument
    equations = "scalar", "elasticity", "plate", "maxwell"
    add("--equation", choices=equations, default="scalar", help="default scalar")
    kinds = "dirichlet, neumann, sliding, supported, robin:ALPHA, steklov[:WEIGHT] or "
    kinds += "periodic[:KX,KY]"
    add("--boundary", type=values.by_tag(values.condition, f"[TAG=]{kinds}"), action="append",
        metavar="[TAG=]KIND", help=kinds)  # fmt: skip
    add("--lattice", type=values.by_tag(values.vector, "AX,AY"), nargs="+", metavar="A",
        help="the periodic sides' vectors, if not those that are found")  # fmt: skip
    for name, (kind, symbol, text) in _COEFFICIENTS.items():
        add(name, type=kind, action="append", metavar=f"[TAG=]{symbol}", help=text)
    add("--plane-stress", action="store_true", help="for a thin 2D solid; otherwise plane strain")

    add = parser.add_argument_group("the method").add_argument
    add("-k", "--degree", type=whole, metavar="K", help="on faces (default 1, or to suit --tol)")
    add("--cell-degree", type=whole, metavar="L", help="K - 1, K (default) or K + 1")
    add(
        "--eta",
        type=lambda text: text if text == "auto" else float(text),
        help="the stabilization's weight",
    )
    add("--scaling", choices=("cell", "face"), help="the diameter in the stabilization")
    return add


def _add_bands(commands: Any) -> None:
    parser = _command(commands, "bands", "a crystal's bands along a path of wavevectors")
    add = parser.add_argument_group("which bands").add_argument
    add("-n", type=whole, default=6, help="how many (default 6)")
    add("--path", type=values.by_tag(values.vector, "a wavevector like M=pi,pi/sqrt(3)"),
        nargs="+", required=True, metavar="[LABEL=]K",
        help="Cartesian, as in G=0,0 X=pi,0 M=pi,pi G=0,0")  # fmt: skip
    add("--steps", type=whole, help="on each leg of the path (default 8)")
    _add_problem(parser)
    add = parser.add_argument_group("output").add_argument
    add("-o", "--output", type=Path, action="append", default=[], metavar="FILE",
        help="write .csv or .json; may be repeated")  # fmt: skip
    add("--plot", type=Path, metavar="FILE", help="draw the diagram to .png, .pdf or .svg")


def _add_plot(add: Any, what: str, plane: str) -> None:
    add("--plot", type=Path, metavar="FILE", help=f"draw {what} to .png, .pdf, .svg or .html")
    add("--plane", type=values.by_tag(float, "AXIS=POSITION"), metavar="z=0.5", help=plane)


def _parser() -> argparse.ArgumentParser:
    purpose = "Eigenvalues of elliptic operators by the Hybrid High-Order method."
    parser = _Parser(prog="hho-skfem", description=purpose, epilog=_EXAMPLES, **_STYLE)
    parser.add_argument("--version", action="version", version=f"hho-skfem {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    _add_solve(commands)
    _add_bands(commands)
    add = _command(commands, "info", "a mesh's cells, tags and quality").add_argument
    _add_plot(add, "the tags in colour", "where to cut a 3D mesh open")
    purpose = "HHO beside scikit-fem's P1 and P2, for the Dirichlet Laplacian"
    add = _command(commands, "compare", purpose).add_argument
    add("-n", type=whole, default=6, help="the error is the worst of the lowest n (default 6)")
    add("--levels", type=whole, metavar="L", help="how many meshes (default 3, in 3D 2)")
    add("--plot", type=Path, metavar="FILE", help="draw error against size, unknowns and time")
    return parser


def _is_signed(option: str, word: str) -> bool:
    """Whether this is a value that starts with a minus: a number, a vector or a tag."""
    if NEGATIVE.fullmatch(word) or re.match(r"-([\d.]+[,/*]|[\d.]*(pi|π|sqrt)\b)", word):
        return True
    by_tag = option == "--boundary" or option in _COEFFICIENTS
    return by_tag and word.startswith("-") and not word.startswith("--") and "=" in word


def parse(argv: Sequence[str]) -> tuple[argparse.Namespace, list[str]]:
    """Our options, and the words that are meant for PETSc."""
    parser = _parser()
    words, petsc = split_options(argv or ["--help"])
    # A leading blank keeps argparse from taking -1e3 or -6=neumann for an option.
    ours = [
        " " + word if _is_signed(before, word) else word
        for before, word in zip(["", *words], words)
    ]
    options = parser.parse_args(ours)
    if petsc and getattr(options, "backend", "scipy") == "scipy":
        parser.error(f"{petsc[0]} looks like a PETSc option, which needs solve --backend slepc")
    if petsc:
        options.backend = "slepc"
    return options, petsc
