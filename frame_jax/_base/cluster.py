"""Joins several processes, so that each sees the devices of all."""

import hashlib
import os
import re
import signal
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path

import jax
import numpy as np

from frame_jax._base.errors import InputError, check_integer

_ALL_THREE = "coordinator_address, num_processes and process_id"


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
        coordinator_address: `HOST:PORT` of process 0.
        num_processes: How many processes there are.
        process_id: Which one this is, from 0.
        settings: Values whose `repr` must be the same in every process, such as a seed.
        files: Files whose contents must be the same in every process. One may be missing from all
            of them, as a checkpoint is at first.

    Raises:
        InputError: If no job is found, or the processes differ in `settings` or `files`.
    """
    on_stop = signal.getsignal(signal.SIGTERM)
    if (coordinator_address, num_processes, process_id) != (None, None, None):
        _join_by_hand(coordinator_address, num_processes, process_id)
    else:
        try:
            jax.distributed.initialize()
        except ValueError:
            raise InputError(f"JAX found no job of a scheduler; give {_ALL_THREE}.") from None
    # JAX takes the signal for itself, and would leave the process running.
    signal.signal(signal.SIGTERM, on_stop)
    # The libraries that connect the processes print greetings, and stdout is for results.
    sys.stdout = os.fdopen(os.dup(1), "w") if sys.stdout is sys.__stdout__ else sys.stdout
    os.dup2(2, 1)
    # Processes on different jobs would wait for each other, or mix their results unnoticed.
    digest = hashlib.sha256(repr(sorted((settings or {}).items())).encode())
    for path in filter(Path.is_file, map(Path, map(os.path.expanduser, files))):
        with path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    if np.ptp(gathered(np.frombuffer(digest.digest(), np.uint8)), axis=0).any():
        raise InputError("the processes differ in their flags or files; give each the same ones.")


def gathered(value: np.ndarray) -> np.ndarray:
    """Every process's value, on a new first axis. All must call it together."""
    if jax.process_count() == 1:
        return value[None]
    from jax.experimental import multihost_utils

    return np.asarray(multihost_utils.process_allgather(value))


def _join_by_hand(address: str | None, count: int | None, own: int | None) -> None:
    if address is None or count is None or own is None:
        raise InputError(f"a cluster needs {_ALL_THREE}.")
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
