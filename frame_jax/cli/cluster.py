"""The devices that a command uses, and the flags that join those of several processes."""

import re
from collections.abc import Sequence

import jax

from frame_jax._base import InputError
from frame_jax._base.cluster import join_cluster
from frame_jax.cli.command import Flags


def join(values: Flags, inputs: Sequence[str | None]) -> None:
    """Joins the cluster that the flags name, if any. It must come before any other use of JAX.

    Raises:
        InputError: If the flags are incomplete, or the processes differ in them or in `inputs`.
    """
    settings = values.flag_values_dict()
    place = {x: settings.pop(x) for x in ("coordinator_address", "num_processes", "process_id")}
    if values.cluster or any(each is not None for each in place.values()):
        masks = settings.pop("specimen", None) or ()
        files = filter(None, [*inputs, *masks, settings.pop("checkpoint", None)])
        try:
            # Only process 0 writes, so the others may be given any `--out`.
            join_cluster(**place, settings=settings | {"out": None}, files=files)
        except InputError as error:
            raise InputError(re.sub("|".join(place), r"--\g<0>", str(error))) from None


def devices() -> list:
    """Every device of the best kind that this process and its cluster have."""
    return jax.devices()


def is_leader() -> bool:
    """Whether this is the process that writes files and reports progress."""
    return jax.process_index() == 0
