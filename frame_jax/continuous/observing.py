"""The exemplar's statistics, and the likelihood's gradient in the filters."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from frame_jax._base import InputError, compiled, warn
from frame_jax._signal.exemplars import Exemplars
from frame_jax._signal.images import Image
from frame_jax.continuous import pooling
from frame_jax.continuous.features import Filters, Smooth, Splines

# A photograph is measured at these shifts too, so that strided windows see all of it.
_SHIFTS = np.array([(0, 0), (1, 1), (2, 7), (3, 6), (4, 3), (5, 2), (6, 4), (7, 5)], np.int32)


def observe(feature: Any, images: list[np.ndarray]) -> Array:
    """A feature's statistics over the sites that read no edge and no NaN of the images.

    A feature that shows no sites, or whose every site reads the whole image, sees the largest
    square without a gap.
    """
    is_smooth = isinstance(feature, Smooth)
    found: list[Any] = [_known_sums(feature, x) for x in images] if is_smooth else []
    if not sum(float(count) for _, count in found):
        solid = [Exemplars((x,), (~np.isnan(x[..., 0]),), "float32").solid() for x in images]
        found = [(_statistics(feature, x) * x.size, x.size) for x in solid]
        if is_smooth:
            warn(
                "every site of a feature reads an edge or a gap of the exemplar, which is "
                "therefore measured as if it tiled."
            )
    sums, counts = (np.sum(x, axis=0, dtype=np.float64) for x in zip(*found, strict=True))
    if not np.isfinite(sums).all():
        raise InputError("a feature gives NaN or infinite statistics on the exemplar; correct it.")
    shape = jax.eval_shape(feature.statistics, images[0]).shape
    return jnp.asarray((sums / counts).reshape(shape), jnp.float32)


def bounded(feature: Any, images: list[np.ndarray]) -> Any:
    """Learnt filters with the `bounds` that they have on these images. Other features have none."""
    if not isinstance(feature, Filters):
        return feature
    largest = [np.abs(np.nan_to_num(known_responses(feature, x))).max(axis=(0, 1)) for x in images]
    return dataclasses.replace(feature, bounds=jnp.asarray(np.max(largest, axis=0)))


def check_function(feature: Splines, images: list[np.ndarray]) -> None:
    """Refuses a function that hides NaN, and warns if its ranges miss many of its responses."""
    if not np.isnan(known_responses(feature, np.full_like(images[0], np.nan))).any(axis=2).all():
        raise InputError(
            "a function turns NaN into numbers, so the exemplar's edges cannot be left out; "
            "use `jax.nn.relu` or `jnp.maximum` in place of `jnp.where`."
        )
    # The splines reach two knots beyond the ranges, so a fit may still succeed.
    feature.histograms.check_ranges([known_responses(feature, x) for x in images], refuse=False)


@compiled()
def known_responses(feature: Smooth, image: Image) -> Array:
    """A photograph's responses, with NaN at the sites that read an edge or a gap."""
    return feature.responses(pooling.cut(image))


@compiled()
def _statistics(feature: Any, image: Image) -> Array:
    return feature.statistics(image)


@compiled(small_kernels=True)
def _known_sums(feature: Smooth, image: Image) -> tuple[Array, Array]:
    image = pooling.with_edges(feature, image)

    def one(shift: Array) -> tuple[Array, Array]:
        responses = feature.responses(jnp.roll(image, shift, (0, 1)))
        known = ~jnp.isnan(responses).any(axis=2, keepdims=True)
        sums = [jnp.where(known, x, 0).sum(axis=(0, 1)) for x in feature.terms(responses)]
        return jnp.stack(sums), known.sum(dtype=jnp.float32)

    return jax.tree.map(lambda x: x.sum(axis=0), jax.lax.map(one, _SHIFTS))


@compiled()
def improved(feature: Any, potentials: Array, images: list, chains: Array, rate: float) -> Any:
    """A feature whose kernels have taken one step up the likelihood (Lu, Zhu and Wu, 2016).

    Without the pooled term and the wall, the gradient of the negative log-likelihood in the kernels
    is that of

        <potentials, H(exemplar) - mean over chains of H(chain)>.

    Each filter's step is scaled so that its responses change by `rate` deviations.
    """

    def changed(kernels: Array) -> Any:
        return dataclasses.replace(feature, kernels=kernels)

    def loss(kernels: Array) -> Array:
        # A NaN would spoil the gradient even at a site that does not count.
        known = [pooling.known_sites(feature, x) for x in images]
        filled = [jnp.where(jnp.isnan(x), feature.mean[None, None], x) for x in images]
        cells = [*map(pooling.cell_sums, [changed(kernels)] * len(images), filled, known)]
        sums, counts = (sum(x.sum(axis=(0, 1)) for x in part) for part in zip(*cells, strict=True))
        synthesised = jax.vmap(changed(kernels).statistics)(chains).mean(axis=0)
        return (potentials.ravel() * (sums / jnp.maximum(counts, 1) - synthesised.ravel())).sum()

    gradient = jax.grad(loss)(feature.kernels)
    change = jax.jvp(lambda x: changed(x).responses(chains[0]), (feature.kernels,), (gradient,))[1]
    sizes = jnp.sqrt(jnp.square(change).mean(axis=(0, 1)) + 1e-30)
    return changed(feature.kernels - rate * gradient / sizes[:, None, None, None])
