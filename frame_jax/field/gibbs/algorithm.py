"""The Gibbs algorithm, as both samplers share it: a chain, a step, and its diagnostics."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from frame_jax import maxent
from frame_jax._base import InputError, check_integer, check_positive, compiled, pytree
from frame_jax._signal.images import Mask, as_shape
from frame_jax.field import regions
from frame_jax.field.features.clique_counts import normalised
from frame_jax.field.features.filter_histograms import FilterHistograms
from frame_jax.field.features.responses import Levels, Responses, as_levels

# A response this far beyond every range has a constant potential, so its site does not count.
_OUT_OF_REACH = 2**29
# The filters' histograms are also kept in this many parts of a chain, which differ by chance.
_PARTS = 4


@pytree
class State:
    """The state of a Gibbs chain. `model.palette[state.levels]` is its image.

    Attributes:
        levels: The level number of each pixel.
        responses: The filters' integer responses to the image, which the sampler keeps up to date.
            They do not depend on the potentials.
        region: The `(top, left, bottom, right)` of the rectangle in which features count, or None
            for the whole torus.
    """

    levels: Levels
    responses: Responses
    region: regions.Region | None = None


@pytree
class Diagnostics:
    """What a step did to a chain.

    Attributes:
        statistics: Each feature's, after the step.
        changed: The number of pixels whose level has changed.
        temperature: The sampler's.
        moves: How the filters' histograms changed in each of several parts of the chain.
        part_sites: The number of sites in such a part.
        noise: How far each histogram is from its mean by chance: a filter's by those parts, and a
            clique's as twice that of independent sites, since they overlap.
    """

    statistics: tuple[Array, ...]
    changed: Int[Array, ""]
    temperature: Float[Array, ""]
    moves: Float[Array, "parts filters bins"] | None
    part_sites: Float[Array, ""] | None
    noise: Float[Array, " features"]


@pytree
class GibbsSampler:
    """The Gibbs sampler: Algorithm 2 of Zhu, Wu and Mumford (1998).

    A sweep draws each pixel `v` once, from its distribution given all the others:

        p(I(v) = g | the rest) ~ exp(-U(I with g at v) / temperature),    g = 0, ..., levels - 1.

    Only the sites whose filter or clique holds `v` change with `g`, so only they are summed. The
    paper visits the pixels in a random order. Here pixels that share no feature are drawn at once,
    in a fixed order, which has the same stationary distribution. Each subclass is one such order,
    which its method `_sweep` runs. With over 16 levels, `draws.py` reaches the same distribution
    in rounds among 8 of them.
    """

    sweeps: ArrayLike = 1
    temperature: ArrayLike = 1.0
    region: regions.Region | None = None

    # The lists of features that it can sweep.
    kinds: ClassVar[tuple[tuple[type, ...], ...]]

    def init(self, key: PRNGKeyArray, model: maxent.Model, shape: tuple[int, ...]) -> Levels:
        """The first state of a chain: uniform white noise of level numbers.

        Args:
            model: A `maxent.Model` whose features this sampler can sweep.
            shape: The `(height, width)` of the chain.
        """
        self._check(model, as_shape(shape))
        return jax.random.randint(key, shape, 0, model.features[0].levels, jnp.int32)  # type: ignore[attr-defined]

    def step(
        self, key: PRNGKeyArray, model: maxent.Model, state: Levels
    ) -> tuple[Levels, Diagnostics]:
        """Advances a chain by `sweeps` sweeps.

        Args:
            model: A `maxent.Model` whose features this sampler can sweep.
            state: The chain, as a `(height, width)` array of level numbers.

        Returns:
            The new level numbers, and diagnostics. These include each feature's `statistics` after
            the step, the number of pixels that `changed`, and each histogram's sampling `noise`.
        """
        self._check(model, as_levels(state).shape)
        before = start(model.features, as_levels(state), self.region)
        model = dataclasses.replace(model, sampler=self)
        after = run_sweeps(key, model, before, regions.pixels(self.region, state.shape))
        return after.levels, diagnose(model.features, before, after, self.temperature)

    def _scaled(
        self, sweeps: ArrayLike = 1, temperature: ArrayLike = 1, region: Any = None
    ) -> "GibbsSampler":
        """The sampler with so many times its sweeps and its temperature, and in a region."""
        changes: dict = {"sweeps": self.sweeps * sweeps, "region": region}  # type: ignore[operator]
        return dataclasses.replace(self, temperature=self.temperature * temperature, **changes)  # type: ignore[operator]

    def _check(self, model: Any, shape: tuple[int, ...]) -> None:
        kinds = tuple(map(type, model.features))
        if kinds not in self.kinds or len({each.levels for each in model.features}) > 1:
            allowed = " or ".join(str([each.__name__ for each in own]) for own in self.kinds)
            raise InputError(
                f"a {type(self).__name__} needs the features {allowed}, with the same levels; "
                "give other features a sampler of your own."
            )
        check_settings(self.sweeps, self.temperature)
        check_size(len(model.potentials[0]) if FilterHistograms in kinds else 0, shape)


@pytree
class Adapted(GibbsSampler):
    """A caller's own sampler of level numbers, whose step stands for a sweep."""

    inner: Any = None

    def _check(self, model: Any, shape: tuple[int, ...]) -> None:
        check_settings(self.sweeps, self.temperature)

    def _sweep(self, key: PRNGKeyArray, model: Any, state: State, mask: Mask | None) -> State:
        if mask is not None or state.region is not None:
            raise InputError(
                "a sampler of your own redraws a whole torus, so it cannot keep to a mask, a seed, "
                "free edges or a device's strip; give one from `fj.gibbs`."
            )
        potentials = jax.tree.map(lambda x: x / self.temperature, model.potentials)
        model = dataclasses.replace(model, potentials=potentials, sampler=self.inner)

        def one(count: Array, levels: Levels) -> Levels:
            return as_levels(self.inner.step(jax.random.fold_in(key, count), model, levels)[0])

        return start(model.features, jax.lax.fori_loop(0, self.sweeps, one, state.levels), None)


def start(features: Sequence, levels: Levels, region: regions.Region | None) -> State:
    """A chain at an image of level numbers."""
    if not isinstance(feature := features[0], FilterHistograms):
        return State(levels, jnp.zeros((0, 1, *levels.shape), jnp.int32), region)
    responses, counted = feature.filters.respond(levels), feature.counted(region, levels.shape)
    if counted is not None:
        responses = jnp.where(counted[:, None], responses, responses + _OUT_OF_REACH)
    return State(levels, responses, region)


@compiled(small_kernels=True)
def run_sweeps(key: PRNGKeyArray, model: Any, state: State, mask: Mask | None) -> State:
    """The sweeps of the model's Gibbs sampler, over the pixels of the mask."""
    model = jax.lax.stop_gradient(model)
    return model.sampler._sweep(key, model, state, mask)


def diagnose(
    features: Sequence,
    before: State,
    after: State,
    temperature: ArrayLike,
    own: Mask | None = None,
    total: Callable[[Any], Any] = lambda counts: counts,
) -> Diagnostics:
    """Measures a step. For a chain in strips, `total` adds up the counts of each one's `own`."""
    statistics, moves, part_sites, noise = [], None, None, []
    for feature in features:
        if isinstance(feature, FilterHistograms):
            # The running responses spare a convolution.
            counted = feature.counted(after.region, after.levels.shape)
            if own is not None:
                counted = own[None] if counted is None else counted & own[None]
            both = jnp.stack([before.responses, after.responses])
            counts = total(jax.vmap(feature.count, (0, None, None))(both, counted, _PARTS))
            sites = counts[1].sum(axis=2, keepdims=True).mean(axis=0, dtype=jnp.float32)
            old, new = feature.in_bins(counts) / jnp.maximum(sites, 1e-3)[None, None]
            statistics.append(new.mean(axis=0))
            moves, part_sites = new - old, sites.mean()
            gaps = abs(new - statistics[-1][None]).sum(axis=2).mean(axis=0) / 2
            noise.append(gaps / (_PARTS - 1) ** 0.5)
        else:
            counts = total(feature.count(after.levels, after.region, own))
            statistics.append(normalised(counts))
            deviations = 2 * jnp.sqrt(counts / (2 * np.pi)).astype(jnp.float32)
            noise.append(deviations.sum(axis=1) / jnp.maximum(counts.sum(axis=1), 1))
    changed = total((before.levels != after.levels).sum(where=own, dtype=jnp.int32))
    heat, noises = jnp.float32(temperature), jnp.concatenate(noise)
    return Diagnostics(tuple(statistics), changed, heat, moves, part_sites, noises)


def check_settings(sweeps: ArrayLike, temperature: ArrayLike) -> None:
    """Raises `InputError` for a number of sweeps or a temperature that is known to be wrong."""
    if not isinstance(sweeps, jax.core.Tracer):
        check_integer("sweeps", np.asarray(sweeps).tolist(), 0, 2**31 - 1)
    if not isinstance(temperature, jax.core.Tracer):
        check_positive("temperature", np.asarray(temperature).tolist(), or_zero=True)


def check_size(filters: int, shape: tuple[int, ...]) -> None:
    """Responses are indexed in 32 bits, and the padding taps need one more plane of them."""
    if shape[0] * shape[1] > (most := 2**31 // (filters + 1)):
        raise InputError(
            f"{shape[:2]} is too large for a field of {filters} filters, which can have "
            f"{most:,} pixels; sample a smaller tile."
        )
