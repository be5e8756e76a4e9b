"""The exact probability of a picture: the product of those of its blocks, at every octave."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, PRNGKeyArray

from frame_jax._base import InputError, compiled, is_traced, on_cpu
from frame_jax._signal.images import Boundary, Image, Shape
from frame_jax.conditional import logistics, network, order
from frame_jax.conditional.model import WIDE, Levels, Model
from frame_jax.maxent import annealing, quantisation


def energy_map(model: Model, image: Image, boundary: Boundary) -> Array:
    """Each pixel's surprise: its share of `-log p` of the block that holds it, at each octave."""
    return _surprise(model, model.levels, to_numbers(model.levels, image), boundary)


def log_partition(
    key: PRNGKeyArray, model: Model, shape: Shape, *, chains: int | None, steps: int | None
) -> annealing.Estimate:
    """0, since the model is normalised at every size."""
    return annealing.exact(jnp.float32(0))


def bits_per_pixel(
    key: PRNGKeyArray,
    model: Model,
    image: Image,
    *,
    levels: quantisation.Levels | None,
    is_given: bool,
    chains: int | None,
    steps: int | None,
) -> tuple[Array, Array]:
    """`fj.bits_per_pixel`, exactly: the model's distributions are rounded to those levels."""
    stored, numbers = model.levels, to_numbers(model.levels, image)
    if is_given or not _are_on_levels(stored, numbers):
        levels = quantisation.require(levels)
        unit = (levels[-1] - levels[0]) / (len(levels) - 1)
        if not is_traced(unit) and not np.allclose(np.diff(levels), unit, rtol=0.02):
            raise InputError("a conditional pyramid needs evenly spaced levels; give their number.")
        figures = levels[0], unit, len(levels) - 1
        stored = Levels(*(jnp.full(model.channels, x, "f") for x in figures))
        numbers = jnp.float32(quantisation.level_numbers(image, levels))
    bits = _surprise(model, stored, numbers, "valid").mean() / math.log(2)
    return bits, bits


def _are_on_levels(levels: Levels, numbers: Image) -> bool:
    if is_traced(levels, numbers):
        return False
    found, highest = np.asarray(numbers), np.asarray(levels.highest)
    return all(highest) and np.allclose(found, np.rint(found).clip(0, highest), rtol=0, atol=1e-3)


def to_numbers(levels: Levels, image: Image) -> Image:
    """The values as the numbers of levels, which need not be whole."""
    return (image - levels.origin[None, None]) / levels.unit[None, None]


@compiled("boundary")
def _surprise(model: Model, levels: Levels, numbers: Image, boundary: Boundary) -> Array:
    highest, octaves = levels.highest[None, None], len(model.octaves)
    beyond = jax.nn.relu(jnp.abs(numbers - highest / 2) - (highest + 1) / 2)
    excess = jnp.where(highest > 0, beyond, 0)
    sums = jnp.where(excess > 0, numbers.clip(0, highest), numbers).transpose(2, 0, 1)
    lengths = [order.halves(side, octaves) for side in numbers.shape[:2]]
    total = jnp.where(levels.highest > 0, 0, jnp.log(levels.unit)).sum() + excess.sum(axis=2)
    for number, (down, across) in enumerate(zip(*lengths, strict=True)):
        padded = jnp.pad(sums, [(0, 0), *order.margins([down, across])])
        children = jnp.stack([padded[:, y::2, x::2] for y in (0, 1) for x in (0, 1)])
        counts = jnp.stack([jnp.outer(y, x) for y in down.T for x in across.T])
        given = children, counts, boundary, order.is_odd(numbers.shape[:2], number)
        energies = _of_blocks(model, number, levels, *given) / counts.sum(axis=0)
        y, x = (np.arange(len(x)).repeat(x.sum(axis=1).astype(int)) for x in (down, across))
        total, sums = total + energies[y][:, x], children.sum(axis=0)
    return total


def _of_blocks(
    model: Model,
    number: int,
    levels: Levels,
    children: Array,
    counts: Array,
    boundary: Boundary,
    is_odd: bool,
) -> Array:
    """`-log p` of each block of one octave, from its sums of the numbers of those `levels`."""
    octave, is_top = model.octaves[number], number == len(model.octaves) - 1
    shape: Any = counts.shape[1:]
    sums, counts = children.reshape(4, model.channels, -1), counts.reshape(4, -1)
    ends = logistics.extremes(sums, counts, levels.highest, is_top)
    # The network works in the numbers of the model's own levels.
    ratio = (levels.unit / model.levels.unit)[None, :, None]
    shift = ((levels.origin - model.levels.origin) / model.levels.unit)[None, :, None]
    sums, widths = ratio * sums + shift * counts[:, None], ratio / counts[:, None].clip(1)
    parents = octave.mean[:, None] * counts.sum(axis=0)[None] if is_top else sums.sum(axis=0)
    means, details = network.details_of(sums, counts, parents)
    lag, margin = order.lag_of(number, len(model.octaves)), 0
    phases = (order.on_torus if boundary == "wrap" else order.one_front)(shape, lag)
    described = network.describe(octave, means, details, jnp.asarray(phases.ravel()), is_top)
    wide, near = (x.reshape(*shape, x.shape[1]) for x in described)
    if boundary == "valid":
        # Beyond a photograph, the means at its edge go on, and no block is ever drawn.
        margin = WIDE // 2
        wide, near = (jnp.pad(x, [(margin, margin)] * 2 + [(0, 0)], "edge") for x in (wide, near))
        wide = wide.at[..., 4].set(np.pad(phases, margin, constant_values=phases.max()))

    @jax.checkpoint
    def of_chunk(places: Array) -> Array:
        y, x = jnp.divmod(places, shape[1])
        windows = network.Features(wide, near).around(y + margin, x + margin)
        own, width, *flags = (each[..., places] for each in (details, widths, *ends))
        mixture, is_discrete = network.predict(octave.network, windows, is_top), levels.highest > 0
        mixture = logistics.thinned(mixture, counts[:, places], is_top) if is_odd else mixture
        return -logistics.log_prob(mixture, octave.whitening, own, width, is_discrete, (*flags,))

    chunk = min(phases.size, 512 if on_cpu() else 16384)
    places = jnp.arange(-(-phases.size // chunk) * chunk).reshape(-1, chunk) % phases.size
    return lax.map(of_chunk, places).ravel()[: phases.size].reshape(shape)
