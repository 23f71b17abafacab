"""The `hho-skfem` command: arguments in, tables out."""

from __future__ import annotations

import os
import sys
from collections.abc import Sequence

from ..base.errors import ConvergenceError
from .arguments import parse
from .compare import compare
from .info import info
from .solve import solve
from .terminal import reporting, speaks

_COMMANDS = {"solve": solve, "info": info, "compare": compare}


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    options, petsc_options = parse(sys.argv[1:] if argv is None else argv)
    # PETSc reads sys.argv, where it should find its own options only.
    given, sys.argv = sys.argv, ["hho-skfem", *petsc_options]
    try:
        with reporting():
            _COMMANDS[options.command](options)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (ValueError, OSError, ImportError, MemoryError, ConvergenceError) as error:
        if speaks():
            cause = " ".join(str(error).split()) or type(error).__name__
            print(f"hho-skfem: error: {cause}", file=sys.stderr, flush=True)
        return 1
    except KeyboardInterrupt:
        return 130
    finally:
        sys.argv = given
    return 0
