"""A maximum-entropy model: its features, their potentials, and the sampler that draws from it."""

from collections.abc import Sequence
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from frame_jax._base import InputError, check_choice, is_traced, pytree
from frame_jax.maxent.features import Feature, ResponseHistograms

# One array for each feature.
Statistics = tuple[Array, ...]


class Sampler(Protocol):
    """The protocol of a sampler: an `fj.pytree` whose Markov chain samples `exp(-model.energy)`.

    It decides which values a signal can have. A chain's state is the signal itself, or a pytree
    that holds the signal as `position`, as the states of BlackJAX do.

    It may also have any of these methods, as `continuous.HMC` does. `start(key, signal)` gives the
    state of a chain at that signal. `for_run(steps)` gives the sampler with which `fj.sample` takes
    that many steps. `within(low, high)` gives a sampler whose values stay in that range.
    """

    def init(self, key: PRNGKeyArray, model: "Model", shape: tuple[int, ...]) -> Any:
        """The state of a new chain.

        Args:
            model: The model to sample.
            shape: The shape of the chain's signal.
        """

    def step(self, key: PRNGKeyArray, model: "Model", state: Any) -> tuple[Any, Any]:
        """The next state, and any pytree of diagnostics, or None.

        In learning, the potentials change between steps, so a state must not keep an energy.
        Diagnostics that have an attribute `statistics`, a tuple as from `model.statistics`, save
        the learner from measuring the signal.

        Args:
            model: The model to sample, with its present potentials.
            state: The state from `init` or from the last step.
        """


@pytree
class Model:
    """The distribution `exp(-energy(x)) / Z` on signals with any number of axes.

    Attributes:
        features: The functions of a signal whose expected values the model constrains.
        potentials: The Lagrange multipliers: for each feature, an array with the shape of its
            statistics.
        observed: For each feature, the statistics that learning is to match.
        sampler: The sampler that `fj.sample` and the learner use.
    """

    features: tuple[Feature, ...]
    potentials: Statistics
    observed: Statistics
    sampler: Sampler

    def statistics(self, signal: Array) -> Statistics:
        """Each feature's statistics `H(x)`."""
        return tuple(feature.statistics(signal) for feature in self.features)

    def energy(self, signal: Array) -> Float[Array, ""]:
        """The energy `sum over features of sites * <potentials, H(x)>` of a signal `x`."""
        return self.energy_and_statistics(signal)[0]

    def energy_and_statistics(self, signal: Array) -> tuple[Float[Array, ""], Statistics]:
        """The energy and each feature's statistics, from one pass over the features."""
        sites, found = [_sites(each, signal) for each in self.features], self.statistics(signal)
        terms = zip(sites, self.potentials, found, strict=True)
        return jnp.asarray(sum(n * (weights * own).sum() for n, weights, own in terms)), found

    def validate(self) -> None:
        """Raises `InputError` if the parts do not fit together. Not under `jit`."""
        shapes = [[np.shape(x) for x in each] for each in (self.potentials, self.observed)]
        if shapes[0] != shapes[1] or len(self.features) != len(self.potentials):
            raise InputError("the model's arrays have shapes that do not fit together.")
        if not all(np.isfinite(each).all() for each in (*self.potentials, *self.observed)):
            raise InputError("the model has NaN or infinite values; check the data and the rate.")


def observe(
    features: Sequence[Feature], signals: ArrayLike | list[ArrayLike], sampler: Sampler
) -> Model:
    """The model with potentials of 0, whose `observed` statistics are those of some data.

    Args:
        features: A list of one or more features.
        signals: The data, as one array or a list of arrays. Each is weighted by its number of
            sites.
        sampler: The sampler that the model is to be learnt and sampled with. A histogram's energy
            is constant beyond its ranges, so it gives no density on the whole real line. With a
            `histogram_feature`, a sampler such as `continuous.HMC` is therefore kept within the
            range of the data's values.

    Raises:
        InputError: If a feature or the sampler lacks a method, or is not a pytree; if the data or
            their statistics are not finite; or if most responses lie beyond a histogram's ranges.
    """
    if not isinstance(features, list | tuple) or not features:
        raise InputError("there is no list of features; give one or more, in a list.")
    for part, method in [*((x, "statistics") for x in features), (sampler, "step")]:
        check_part(part, method)
    arrays = [*map(jnp.asarray, signals if isinstance(signals, list | tuple) else [signals])]
    if not arrays or not all(each.ndim and each.size for each in arrays):
        raise InputError("there are no data; give an array, or a list of arrays.")
    histograms = [each for each in features if isinstance(each, ResponseHistograms)]
    if not is_traced(arrays) and not all(np.isfinite(each).all() for each in arrays):
        raise InputError("the data have NaN or infinite values; give the parts that have none.")

    def pooled(feature: Feature) -> Array:
        found = jnp.stack([feature.statistics(each) for each in arrays])
        return jnp.average(found, 0, jnp.array([_sites(feature, x) for x in arrays], found.dtype))

    observed = tuple(map(pooled, features))
    if not is_traced(observed):
        if not all(np.isfinite(each).all() for each in observed):
            raise InputError("a feature gives NaN or infinite statistics on the data; correct it.")
        for feature in histograms:
            feature.check_ranges([*map(feature.responses, arrays)])
    if histograms and hasattr(sampler, "within"):
        ends = jnp.array([[each.min(), each.max()] for each in arrays], jnp.float32)
        limits = ends.min(), ends.max()
        sampler = sampler.within(*(limits if is_traced(limits) else map(float, limits)))
    return Model(tuple(features), jax.tree.map(jnp.zeros_like, observed), observed, sampler)


def check_part(part: Any, method: str) -> None:
    """Raises `InputError` unless a feature or a sampler is a pytree that has the method."""
    if any(leaf is part for leaf in jax.tree.leaves(part)) or not hasattr(part, method):
        raise InputError(
            f"{part!r:.60} is not a pytree with a method `{method}`; "
            "give an instance of a class made with `fj.pytree`."
        )


def energy(model: Model, signal: ArrayLike, *, boundary: str = "wrap") -> Float[Array, ""]:
    """`fj.energy` of such a model. Its features decide what happens at the edges."""
    check_choice("the boundary of a maxent model", boundary, ("wrap",))
    return model.energy(jnp.asarray(signal))


def position(state: Any) -> Array:
    """The signal in a sampler's state."""
    return getattr(state, "position", state)


def _sites(feature: Feature, signal: Array) -> int:
    return getattr(feature, "sites", jnp.size)(signal)
