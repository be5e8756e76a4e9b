"""The devices that a command uses, and the flags that join those of several processes."""

import hashlib
import os
import re
import signal
import sys
from collections.abc import Sequence

import jax
import numpy as np
from absl import flags

from frame_jax._base.errors import InputError
from frame_jax.cli.command import Flags
from frame_jax.io.atomic import expanded

_PLACE = "coordinator_address", "num_processes", "process_id"


def define_flags(values: Flags) -> None:
    """Defines the flags that `join` reads."""
    text = "Join the other processes of this Slurm, Open MPI or Kubernetes job."
    flags.DEFINE_boolean("cluster", False, text, flag_values=values)
    text = "HOST:PORT of process 0, to join a cluster by hand."
    flags.DEFINE_string("coordinator_address", None, text, flag_values=values)
    text = "With --coordinator_address: how many processes there are."
    flags.DEFINE_integer("num_processes", None, text, 1, flag_values=values)
    text = "With --coordinator_address: which one this is, from 0. Process 0 writes the results."
    flags.DEFINE_integer("process_id", None, text, 0, flag_values=values)


def join(values: Flags, inputs: Sequence[str] = ()) -> None:
    """Joins the cluster that the flags name, if any. It must come before any other use of JAX.

    Raises:
        InputError: If the flags are incomplete, or the processes differ in them or in `inputs`.
    """
    address, count, own = (values[name].value for name in _PLACE)
    on_stop = signal.getsignal(signal.SIGTERM)
    if (address, count, own) != (None, None, None):
        _join_by_hand(address, count, own)
    elif values.cluster:
        try:
            jax.distributed.initialize()
        except ValueError:
            fix = "give --coordinator_address, --num_processes and --process_id"
            raise InputError(f"--cluster found no job that JAX knows; {fix}.") from None
    else:
        return
    # JAX takes the signal for itself, and would leave the process running.
    signal.signal(signal.SIGTERM, on_stop)
    # The libraries that connect the processes print greetings, and stdout is for results.
    sys.stdout = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    _check_same_job(values, inputs)


def devices() -> list:
    """Every device of the best kind that this process and its cluster have."""
    return jax.devices()


def is_leader() -> bool:
    """Whether this is the process that writes files and reports progress."""
    return jax.process_index() == 0


def gathered(value: np.ndarray) -> np.ndarray:
    """Every process's value, on a new first axis. All must call it together."""
    if jax.process_count() == 1:
        return value[None]
    from jax.experimental import multihost_utils

    return np.asarray(multihost_utils.process_allgather(value))


def _join_by_hand(address: str | None, count: int | None, own: int | None) -> None:
    if address is None or count is None or own is None:
        raise InputError("a cluster needs --coordinator_address, --num_processes and --process_id.")
    match = re.fullmatch(r"(\S+):(\d{1,5})", address)
    if not match or not 0 < int(match[2]) < 2**16:
        raise InputError(f"--coordinator_address is {address!r}; give HOST:PORT.")
    if own >= count:
        raise InputError(
            f"--process_id is {own}; number {count} process(es) from 0 to {count - 1}."
        )
    # By default the coordinator listens on every interface, which a job on one host need not.
    is_local = match[1] in ("localhost", "127.0.0.1", "[::1]")
    jax.distributed.initialize(
        address,
        count,
        own,
        coordinator_bind_address=address if is_local else None,
        cluster_detection_method="deactivate",
    )


def _check_same_job(values: Flags, inputs: Sequence[str]) -> None:
    """Processes on different jobs would wait for each other, or mix their results unnoticed."""
    settings = values.flag_values_dict()
    files = [*inputs, settings.pop("checkpoint", None)]
    for name in (*_PLACE, "out", "out_dir"):
        settings.pop(name, None)
    digest = hashlib.sha256(repr(sorted(settings.items())).encode())
    for path in map(expanded, filter(None, files)):
        if path.is_file():
            with path.open("rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
    if np.ptp(gathered(np.frombuffer(digest.digest(), np.uint8)), axis=0).any():
        raise InputError(
            "the processes differ in their flags, inputs or checkpoint; give each the same ones."
        )
