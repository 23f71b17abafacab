"""Resolve the plain install from wheels alone, for each platform. Needs uv: `pip install uv`."""

from __future__ import annotations

import subprocess
import sys
from pathlib import Path

PROJECT = Path(__file__).parents[1] / "pyproject.toml"
# With the Python versions to try, and the optional solvers that must come along.
PLATFORMS = {
    "x86_64-pc-windows-msvc": (("3.10", "3.13"), ("rslab", "pyamg")),
    "aarch64-pc-windows-msvc": (("3.13",), ()),
    "x86_64-apple-darwin": (("3.10", "3.13"), ("rslab", "pyamg")),
    "aarch64-apple-darwin": (("3.10", "3.13"), ("rslab", "pyamg")),
    "x86_64-manylinux_2_28": (("3.10", "3.13"), ("rslab", "pyamg")),
    "aarch64-manylinux_2_28": (("3.10", "3.13"), ("rslab",)),
}


def fault(platform: str, python: str, solvers: tuple[str, ...]) -> str:
    command = [sys.executable, "-m", "uv", "pip", "compile", "--quiet", "--only-binary", ":all:"]
    command += ["--python-platform", platform, "--python-version", python, str(PROJECT)]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        return done.stderr or f"uv ended with status {done.returncode}"
    return ", ".join(f"{name} is left out" for name in solvers if f"{name}==" not in done.stdout)


def main() -> int:
    failed = False
    for platform, (pythons, solvers) in PLATFORMS.items():
        for python in pythons:
            found = fault(platform, python, solvers)
            print(f"{platform}, Python {python}: {found or 'wheels only'}", flush=True)
            failed |= bool(found)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
