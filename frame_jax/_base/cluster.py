"""Joins several processes, so that each sees the devices of all."""

import hashlib
import os
import re
import signal
import socket
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax._src import distributed
from jax.experimental import multihost_utils

from frame_jax._plain.errors import InputError, check_integer

_VISIBLE, _WAIT_MS = "CUDA_VISIBLE_DEVICES", 300_000


def join_cluster(
    coordinator_address: str | None = None,
    num_processes: int | None = None,
    process_id: int | None = None,
    *,
    settings: Mapping[str, object] | None = None,
    files: Iterable[str | os.PathLike[str]] = (),
) -> None:
    """Joins the other processes of a job, so that `jax.devices()` lists the devices of all.

    Every process must call it once, before any other use of JAX. Give all of the first three
    arguments, or none of them in a Slurm, Open MPI or Kubernetes job.

    It is `jax.distributed.initialize`, with three differences. The processes are checked to be on
    the same job. SIGTERM keeps its handler, so a scheduler can still stop them. What native
    libraries and child processes print goes to stderr, which leaves `sys.stdout` for results.

    Args:
        coordinator_address: The `HOST:PORT` of process 0.
        num_processes: The number of processes in the job.
        process_id: The number of this process, counted from 0.
        settings: Values whose `repr` must be the same in every process, such as a seed.
        files: Files whose contents must be the same in every process. One may be missing from all
            of them, as a checkpoint is at first.

    Raises:
        InputError: If no job is found, or the processes differ in `settings` or `files`.
    """
    on_stop = signal.getsignal(signal.SIGTERM)
    _connect(coordinator_address, num_processes, process_id)
    # JAX takes the signal for itself, and would leave the process running.
    signal.signal(signal.SIGTERM, on_stop)
    # The libraries that connect the processes print greetings, and stdout is for results.
    sys.stdout = os.fdopen(os.dup(1), "w") if sys.stdout is sys.__stdout__ else sys.stdout
    os.dup2(2, 1)
    # Processes on different jobs would wait for each other, or mix their results unnoticed.
    digest = hashlib.sha256(repr(sorted((settings or {}).items())).encode())
    for path in filter(Path.is_file, map(Path, map(os.path.expanduser, files))):
        digest.update(hashlib.sha256(path.read_bytes()).digest())
    if np.ptp(multihost_utils.process_allgather(np.array([*digest.digest()])), axis=0).any():
        raise InputError("the processes differ in their flags or files; give each the same ones.")


def _is_alone_on_node() -> bool:
    if "OMPI_COMM_WORLD_LOCAL_SIZE" in os.environ:
        return os.environ["OMPI_COMM_WORLD_LOCAL_SIZE"] == "1"
    nodes = os.environ.get("SLURM_STEP_NUM_NODES") or os.environ.get("SLURM_JOB_NUM_NODES")
    return nodes is not None and nodes == os.environ.get("SLURM_NTASKS")


def _connect(address: str | None, count: int | None, own: int | None) -> None:
    needed = "coordinator_address, num_processes and process_id"
    if (address, count, own) == (None, None, None):
        try:
            # Left to itself, JAX gives a task one GPU, even if it has its node to itself.
            is_alone = _is_alone_on_node() and "JAX_LOCAL_DEVICE_IDS" not in os.environ
            return jax.distributed.initialize(local_device_ids=[] if is_alone else None)
        except ValueError:
            fix = f"give {needed} or, on Kubernetes, install frame-jax[k8s]"
            raise InputError(f"JAX found no job of a scheduler; {fix}.") from None
    if address is None or count is None or own is None:
        raise InputError(f"a cluster needs {needed}.")
    match = re.fullmatch(r"(\S+):(\d{1,5})", str(address))
    if not match or not 0 < int(match[2]) < 2**16:
        raise InputError(f"coordinator_address is {address!r}; give HOST:PORT.")
    check_integer("num_processes", count, 1)
    check_integer("process_id", own, 0, count - 1)
    # By default the coordinator listens on every interface, which a job on one host need not.
    bind = address if match[1] in ("localhost", "127.0.0.1", "[::1]") else None
    jax.distributed.initialize(
        address, count, own, coordinator_bind_address=bind, cluster_detection_method="deactivate"
    )
    return _share_node(count, own)


def _share_node(count: int, own: int) -> None:
    """Gives one GPU to each of the processes that would otherwise see the same ones."""
    # The public way to exchange values would start the back end, which fixes the visible devices.
    store: Any = distributed.global_state.client
    store.key_value_set(f"frame_jax/{own}", f"{socket.gethostname()} {os.getenv(_VISIBLE)}")
    views = [store.blocking_key_value_get(f"frame_jax/{k}", _WAIT_MS) for k in range(count)]
    if views.count(views[own]) > 1 and "JAX_LOCAL_DEVICE_IDS" not in os.environ:
        for platform in ("cuda", "rocm"):
            jax.config.update(f"jax_{platform}_visible_devices", str(views[:own].count(views[own])))
