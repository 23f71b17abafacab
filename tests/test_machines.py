"""Other platforms, memory limits and launchers, as far as they need no MPI."""

import ctypes
import os
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from support import grid, output_of, run, values

from hho_skfem import meshes
from hho_skfem.base import launcher, machine, memory
from hho_skfem.domains.polytopal import unwrap
from hho_skfem.linalg.multigrid import aggregation
from hho_skfem.linalg.petsc.command_line import split_options
from hho_skfem.parallel.partition import partition

V1 = "36 32 0:33 {root} {mount} rw,relatime shared:9 - cgroup cgroup rw,memory\n"
V2 = "42 32 0:39 {root} {mount} rw,relatime - cgroup2 cgroup2 rw\n"
UNLIMITED = 9223372036854771712


@pytest.fixture
def node(tmp_path, monkeypatch):
    """A machine of 100 GB, with a /proc/self of the test's own."""
    monkeypatch.delenv("HHO_SKFEM_MEMORY_GB", raising=False)
    monkeypatch.setattr(memory, "_PROCESS", tmp_path)
    monkeypatch.setattr(memory, "physical", lambda: 100e9)

    def with_cgroups(line, mount, root, limits):
        (tmp_path / "cgroup").write_text(f"5:cpu:/other\n{line}\n")
        (tmp_path / "mountinfo").write_text(mount.format(root=root, mount=tmp_path / "fs"))
        for folder, limit in limits.items():
            (tmp_path / "fs" / folder).mkdir(parents=True, exist_ok=True)
            name = "memory.max" if mount == V2 else "memory.limit_in_bytes"
            (tmp_path / "fs" / folder / name).write_text(f"{limit}\n")

    return with_cgroups


@pytest.mark.parametrize(
    ("line", "mount", "root", "limits", "expected"),
    [
        ("0::/", V2, "/", {"": 2000}, 2000),
        ("0::/", V2, "/", {"": "max"}, 100e9),
        ("0::/job/step", V2, "/", {"job": 3000, "job/step": "max", "other": 1}, 3000),
        ("0::/job/step", V2, "/", {"job": 3000, "job/step": 1000}, 1000),
        ("4:memory:/job/step", V1, "/", {"": UNLIMITED, "job": 500, "job/step": UNLIMITED}, 500),
        ("4:memory:/docker/a/b", V1, "/docker/a", {"": 900, "b": 700}, 700),
        ("4:memory:/elsewhere", V1, "/docker/a", {"": 900}, 900),
    ],
)
def test_the_least_cgroup_limit_holds(node, line, mount, root, limits, expected):
    node(line, mount, root, limits)
    assert machine.memory_limit() == expected


@pytest.mark.parametrize(
    "environment",
    [
        {"OMPI_COMM_WORLD_LOCAL_SIZE": "4"},
        {"MPI_LOCALNRANKS": "4"},
        {"SLURM_STEP_TASKS_PER_NODE": "5(x2),4,3", "SLURM_NODEID": "2"},
    ],
)
def test_ranks_share_their_node(node, monkeypatch, environment):
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    assert machine.memory_limit() == 25e9
    with machine.whole_node():
        assert machine.memory_limit() == 100e9
    node("0::/job/task_1", V2, "/", {"job": 8000, "job/task_1": 3000})
    assert machine.memory_limit() == 2000
    with pytest.raises(ValueError, match="too large.*cgroup, shared by 4 ranks"):
        meshes.square(100)


def test_windows_is_asked_for_its_memory(monkeypatch):
    def fill(status):
        assert status[0] == ctypes.sizeof(status) == 64
        status[1:6] = 8 << 30, 1, 12 << 30, 1, 1 << 47
        return 1

    windll = SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=fill))
    monkeypatch.setattr(ctypes, "windll", windll, raising=False)
    monkeypatch.setattr(memory, "sys", SimpleNamespace(platform="win32"))
    assert memory.physical() == 8 << 30


def test_a_solve_needs_nothing_that_some_platform_lacks():
    code = """import os, sys, scipy.sparse.linalg
sys.modules.update(dict.fromkeys(["resource", "fcntl", "pymetis", "pyamg", "rslab"]))
for name in {"sysconf", "sched_getaffinity"} & set(dir(os)):
    delattr(os, name)
from hho_skfem.cli import main
sys.exit(main(["solve", "square", "--target", "20", "-n", "1"]))"""
    assert "19.739" in output_of("-c", code, OMP_NUM_THREADS="")


def test_a_factorization_stands_in_for_pyamg(monkeypatch):
    monkeypatch.setattr(aggregation, "FACTORIZED", 0)
    monkeypatch.setitem(sys.modules, "pyamg", None)
    mesh = grid("tet", 4)
    np.testing.assert_allclose(values(mesh, 2, solver="iterative"), values(mesh, 2), rtol=1e-9)


@pytest.mark.parametrize("parts", [2, 3, 7])
def test_bisection_stands_in_for_metis(monkeypatch, parts):
    monkeypatch.setitem(sys.modules, "pymetis", None)
    mesh = unwrap(meshes.square(20))
    owners, graph = partition(mesh, parts), mesh.cell_graph().tocoo()
    assert np.ptp(np.bincount(owners, minlength=parts)) <= 1
    assert np.mean(owners[graph.row] != owners[graph.col]) < 0.02 * parts


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize(("kind", "field"), [("AS", "VmSize"), ("DATA", "VmData")])
def test_under_a_ulimit_a_job_runs_or_is_refused(kind, field):
    code = f"""import re, resource, hho_skfem as hho
used = 1024 * int(re.search(r"{field}:\\s*(\\d+)", open("/proc/self/status").read())[1])
for room in (180e6, 900e6):
    limits = used + int(room), resource.getrlimit(resource.RLIMIT_{kind})[1]
    resource.setrlimit(resource.RLIMIT_{kind}, limits)
    try:
        print(hho.eigensolve(hho.meshes.cube(6), 1, target=30, potential=1j).eigenvalues)
    except ValueError as error:
        print(error)
    assert resource.getrlimit(resource.RLIMIT_{kind}) == limits"""
    done = run("-c", code, HHO_SKFEM_MEMORY_GB="100")
    assert done.returncode == 0, done.stderr
    refused, solved = done.stdout.splitlines()
    assert "factorization" in refused and "too large" in refused and "ulimit" in refused
    assert solved.startswith("[29.6")


@pytest.mark.parametrize(
    ("environment", "ranks", "hidden"),
    [
        ({}, 1, False),
        ({"PMI_SIZE": "3", "PMI_RANK": "0"}, 3, False),
        ({"SLURM_NTASKS": "8"}, 1, False),
        ({"SLURM_STEP_NUM_TASKS": "8", "PMIX_RANK": "2"}, 8, False),
        ({"PMI_PORT": "", "PMI_ID": "0", "MPI_LOCALNRANKS": "2"}, 2, True),
        ({"PMI_PORT": "", "PMI_ID": "4", "MPI_LOCALNRANKS": "1"}, 5, True),
        ({"PMI_PORT": "", "PMI_ID": "0", "MPI_LOCALNRANKS": "1"}, 1, True),
    ],
)
def test_what_launchers_tell(monkeypatch, environment, ranks, hidden):
    monkeypatch.setattr(os, "environ", environment)
    assert (launcher.launched_ranks(), launcher.hides_size()) == (ranks, hidden)


def test_petsc_gets_its_own_options_only():
    line = "a -n 3 -eps_target -1e2 --out_dir b -log_view -v -h"
    own, petsc = split_options(line.split())
    assert own == ["a", "-n", "3", "--out_dir", "b", "-v", "-h"]
    assert petsc == ["-eps_target", "-1e2", "-log_view"]
