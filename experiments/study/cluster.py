"""The devices that a study uses, and the flags that join those of several processes."""

import jax
import numpy as np
from absl import flags
from jax.experimental import multihost_utils

import frame_jax as fj


def define_flags(values: flags.FlagValues) -> None:
    """Defines the flags that `join` reads. They are those of the `frame-jax` commands."""
    for define, name, default, text in [
        (flags.DEFINE_boolean, "cluster", False, "Join this Slurm, Open MPI or Kubernetes job."),
        (flags.DEFINE_string, "coordinator_address", None, "HOST:PORT of process 0, by hand."),
        (flags.DEFINE_integer, "num_processes", None, "By hand: how many processes there are."),
        (flags.DEFINE_integer, "process_id", None, "By hand: which this is. Process 0 writes."),
    ]:
        define(name, default, text, flag_values=values)  # type: ignore[operator]


def join(values: flags.FlagValues) -> None:
    """Joins the cluster that the flags name, if any. It must come before any other use of JAX."""
    settings = values.flag_values_dict()
    place = {x: settings.pop(x) for x in ("coordinator_address", "num_processes", "process_id")}
    del settings["out_dir"]
    if values.cluster or any(each is not None for each in place.values()):
        fj.join_cluster(**place, settings=settings)


def devices() -> list:
    """The devices that share a study's work: all that JAX finds."""
    return jax.devices()


def in_any_process(condition: bool) -> bool:
    """Whether the condition holds in some process of the cluster. All must ask together."""
    if jax.process_count() == 1:
        return condition
    return bool(multihost_utils.process_allgather(np.array(condition)).any())
