"""What mpirun or srun has told this process, learnt without starting MPI."""

from __future__ import annotations

import os
import re

_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE")
_LOCAL_SIZES = (
    "OMPI_COMM_WORLD_LOCAL_SIZE",
    "MPI_LOCALNRANKS",
    "MV2_COMM_WORLD_LOCAL_SIZE",
    "PALS_LOCAL_SIZE",
    "PMI_LOCAL_SIZE",
)
_RANKS = ("PMI_ID", "PMI_RANK", "PMIX_RANK", "PALS_RANKID")


def count_in(*names: str) -> int:
    """The first positive number among these environment variables, or zero."""
    texts = (os.environ.get(name, "").split(",")[0].strip() for name in names)
    return next((int(text) for text in texts if text.isdecimal() and int(text)), 0)


def launched_ranks() -> int:
    """How many ranks were started; at least so many, if the launcher `hides_size`."""
    if size := count_in(*_SIZES):
        return size
    # Hydra starts its proxies by srun, so that Slurm counts those and not the ranks.
    tasks = 0 if "PMI_PORT" in os.environ else count_in("SLURM_STEP_NUM_TASKS")
    return max(tasks, count_in(*_LOCAL_SIZES), count_in(*_RANKS) + 1)


def hides_size() -> bool:
    """Whether only MPI can tell how many ranks there are, as under `mpiexec -pmi-port`."""
    if count_in(*_SIZES):
        return False
    ranked = any(name in os.environ for name in _RANKS)
    return "PMI_PORT" in os.environ or (ranked and not count_in("SLURM_STEP_NUM_TASKS"))


def ranks_on_node() -> int:
    if size := count_in(*_LOCAL_SIZES):
        return size
    # Slurm writes 4(x2),3 for four tasks on each of two nodes, and three on the next.
    runs = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ.get("SLURM_STEP_TASKS_PER_NODE", ""))
    node = count_in("SLURM_NODEID")
    for tasks, nodes in runs:
        if (node := node - int(nodes or 1)) < 0:
            return max(int(tasks), 1)
    return 1
