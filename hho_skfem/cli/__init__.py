"""The `hho-skfem` command: arguments in, tables out."""

from __future__ import annotations

import os
import sys
from collections.abc import Sequence

from ..base.errors import ConvergenceError, warn
from ..linalg.petsc.command_line import option_names
from ..linalg.petsc.loader import unused_options
from .arguments import parse
from .bands import bands
from .compare import compare
from .info import info
from .solve import solve
from .terminal import is_printing_rank, reporting

_COMMANDS = {"solve": solve, "bands": bands, "info": info, "compare": compare}


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    options, petsc_options = parse(sys.argv[1:] if argv is None else argv)
    # PETSc reads sys.argv, where it should find its own options only.
    given, sys.argv = sys.argv, ["hho-skfem", *petsc_options]
    try:
        with reporting():
            _COMMANDS[options.command](options)
            for name in unused_options(option_names(petsc_options)):
                warn(f"PETSc did not use the option -{name}: check its spelling")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (ValueError, OSError, ImportError, MemoryError, ConvergenceError) as error:
        if is_printing_rank():
            cause = " ".join(str(error).split()) or type(error).__name__
            if isinstance(error, MemoryError):
                cause = f"the job is too large: memory ran out ({cause})"
            print(f"hho-skfem: error: {cause}", file=sys.stderr, flush=True)
        return 1
    except KeyboardInterrupt:
        return 130
    finally:
        sys.argv = given
    return 0
