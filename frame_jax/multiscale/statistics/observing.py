"""Gives a user's statistics their targets, and tries each of their methods before it is needed."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from frame_jax._base import InputError, brief
from frame_jax.multiscale.model import Octave
from frame_jax.multiscale.statistics.protocol import Statistic, Tally

_TRIAL_WINDOWS = 16


def check(statistics: Any) -> None:
    """Raises `InputError` unless this is a list of pytrees with the methods of a `Statistic`."""
    if not isinstance(statistics, list | tuple):
        raise InputError("statistics is not a list; give one, such as [Means(function)].")
    for each in statistics:
        if missing := [x for x in vars(Statistic) if x[0] != "_" and not hasattr(each, x)]:
            fix = "wrap a function in `Means`, or define all of `Statistic`"
            raise InputError(f"the statistic {brief(each)} has no `{missing[0]}`; {fix}.")
        if jax.tree_util.all_leaves([each]):
            fix = "give an instance of a class that is marked `fj.pytree`"
            raise InputError(f"the statistic {brief(each)} is no pytree; {fix}.")


def observed(
    statistics: Sequence[Statistic], windows: np.ndarray, octave: int, first: Octave | None
) -> tuple | None:
    """The statistics with the windows' targets, or None. The `first` octave sets the shapes."""
    found = []
    for place, each in enumerate(statistics):
        try:
            # A loaded model has no Python numbers either, and so shares its programs.
            found.append(jax.tree.map(np.asarray, each.observe(windows, octave)))
            check(found[-1:])
            if first is None:
                _try(found[-1], np.resize(windows, (_TRIAL_WINDOWS, *windows.shape[1:])))
            elif form_of(found[-1]) != form_of(first.statistics[place]):  # type: ignore[index]
                raise InputError("`observe` gives other shapes at another octave; keep them equal.")
        except Exception as error:  # A user's code can fail in any way.
            cause = str(error).partition("\n")[0].rstrip(".")
            raise InputError(f"statistic {place}, a {type(each).__name__}: {cause}.") from error
    return tuple(found) or None


def form_of(tree: Any) -> tuple:
    """The structure of a pytree, and the shape and the type of each array."""
    leaves, structure = jax.tree.flatten(tree)
    return structure, *((np.shape(x), jnp.result_type(x)) for x in leaves)


def _try(statistic: Any, windows: np.ndarray) -> None:
    def pair(name: str, result: Any) -> tuple:
        if not isinstance(result, tuple) or len(result) != 2:
            raise InputError(f"`{name}` must return a pair; see `Statistic`.")
        return result

    @jax.jit
    def step(statistic: Any, windows: Any) -> tuple:
        zeros, counted = statistic.multipliers(), jnp.ones(len(windows), bool)
        sums, notes = pair("measure", statistic.measure(windows, counted, zeros))
        tally = Tally(sums, jnp.float32(len(windows)), jnp.int32(1))
        plan, multipliers = pair("compare", statistic.compare(tally, zeros))
        if form_of(multipliers) != form_of(zeros):
            raise InputError(
                "`compare` must return multipliers of the shapes and types that it got."
            )
        changes = statistic.correct(windows, notes, plan)
        return changes, statistic.loss(windows, counted / tally.count)

    changes, loss = step(statistic, windows)
    for name, result, shape in (("correct", changes, windows.shape), ("loss", loss, ())):
        if np.shape(result) != shape or not np.isfinite(result).all():
            raise InputError(f"`{name}` must return finite values of the shape {shape}.")
