"""Exact draws: an octave at a time, and within it a phase at a time."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, PRNGKeyArray

from frame_jax._base import InputError, check_key, check_kind, compiled, counter_bits, on_cpu
from frame_jax._base.backend import is_traced
from frame_jax._base.pytrees import pytree, static
from frame_jax._signal.images import Image, ImageLike, Shape, as_image, as_shape
from frame_jax._signal.pictures import as_picture
from frame_jax._signal.scales import Scale, check_scales, scale_of
from frame_jax.conditional import logistics, network, order
from frame_jax.conditional.likelihood import to_numbers
from frame_jax.conditional.model import WIDE, Model


@pytree
class Plan:
    """The blocks of one octave that are to be drawn.

    Attributes:
        phases: The phase of each block.
        schedule: The flat places of the blocks, in rows that are drawn in turn.
        lengths: For both axes, the pixels in each half of each block.
        places: For both axes, the number of each block in the texture, which decides its noise.
        kept: For both axes, the start and the stop of the children that the next octave needs.
        is_odd: Whether some block has children of unequal sizes.
    """

    phases: Any
    schedule: Any
    lengths: list[Any]
    places: list[Any]
    kept: tuple[tuple[int, int], ...] = static()
    is_odd: bool = static(default=False)


def sample(key: PRNGKeyArray, model: Model, shape: Shape, init: Any, options: None) -> Image:
    """An exact draw on a torus, whose probability `log_prob` gives with `boundary="wrap"`."""
    if init is not None:
        raise InputError("a conditional pyramid has no start; drop `init`, or use `enlarge`.")
    plans = _plans(shape, len(model.octaves), len(model.octaves), on_cpu(key, model))
    return _on_torus(key, model, plans)


def enlarge(key: PRNGKeyArray, model: Model, image: ImageLike, factor: int) -> Image:
    """Enlarges a picture, and gives it the fine detail of the model's texture.

    The result is a draw from the model's finest octaves, given that the mean of each square of
    `factor` by `factor` pixels is the picture's pixel. It works under `jit` and `vmap`.

    Args:
        key: Source of the detail.
        model: A conditional pyramid of the texture, at the scale of the result.
        image: The small picture, with the model's number of channels.
        factor: 2, 4, 8 or 16. A model of `n` octaves allows up to `2 ** (n - 1)`.

    Returns:
        A float32 image that is `factor` times as high and as wide.

    Raises:
        InputError: If the model does not allow the factor, or the image does not suit the model.
    """
    check_key(key)
    check_kind("model", model, Model, "conditional")
    doublings, small = doublings_for(factor, len(model.octaves)), as_image(image, model.channels)
    height, width = as_shape([factor * side for side in small.shape[:2]])
    if not is_traced(model, small):
        check_scales({"the image": Scale.of(as_picture(image)), "the model": scale_of(model)})
    # The margin keeps opposite edges from seeing each other.
    small, edge = jnp.pad(small, [(WIDE, WIDE), (WIDE, WIDE), (0, 0)], "edge"), WIDE * factor
    shape = height + 2 * edge, width + 2 * edge
    plans = _plans(shape, doublings, len(model.octaves), on_cpu(key, model, small))
    numbers = to_numbers(model.levels, small) * factor**2
    # A sum that is whole but for float32's rounding is made whole, so that the result has levels.
    is_discrete = model.levels.highest[None, None] > 0
    is_whole = (jnp.abs(numbers - jnp.rint(numbers)) < 0.02) & is_discrete
    parents = jnp.where(is_whole, jnp.rint(numbers), numbers)
    return _on_torus(key, model, plans, parents)[edge:-edge, edge:-edge]


def doublings_for(factor: Any, octaves: int) -> int:
    """The octaves that an enlargement draws. Raises `InputError` unless a model has more."""
    allowed = [2**k for k in range(1, octaves)]
    if not isinstance(factor, int | np.integer) or factor not in allowed:
        raise InputError(
            f"the factor is {factor!r}, but a model of {octaves} octave(s) enlarges by "
            f"{', '.join(map(str, allowed)) or 'none'}; each further octave, up to 5, doubles that."
        )
    return allowed.index(factor) + 1


def chunk_for(is_cpu: bool) -> int:
    """The blocks that are drawn at once. All windows use it, so their arithmetic is alike."""
    return 256 if is_cpu else 8192


@functools.lru_cache(maxsize=2)
def _plans(shape: Shape, count: int, octaves: int, is_cpu: bool) -> list[Plan]:
    plans = []
    for number, lengths in enumerate(zip(*(order.halves(x, count) for x in shape), strict=True)):
        phases = order.on_torus((len(lengths[0]), len(lengths[1])), order.lag_of(number, octaves))
        most = np.unique_counts(phases).counts.max()
        schedule = order.schedule(phases, np.arange(phases.size), min(chunk_for(is_cpu), most))
        places = [np.arange(side, dtype=np.int32) for side in phases.shape]
        margins = zip(order.margins([*lengths]), lengths, strict=True)
        kept = tuple((before, halves.size - after) for (before, after), halves in margins)
        plans.append(Plan(phases, schedule, [*lengths], places, kept, order.is_odd(shape, number)))
    return plans


def draw(key: PRNGKeyArray, model: Model, plans: list[Plan], sums: Any = None) -> Image:
    """The values of the planned octaves, given the sums of their coarsest blocks or none."""
    for number, plan in reversed([*enumerate(plans)]):
        (top, bottom), (left, right) = plan.kept
        sums = _children(key, model, number, plan, sums)[top:bottom, left:right]
    return model.levels.origin[None, None] + model.levels.unit[None, None] * sums


_on_torus = compiled()(draw)


def _children(key: PRNGKeyArray, model: Model, number: int, plan: Plan, parents: Any) -> Array:
    """The children of the planned blocks, given their sums. The coarsest octave has none."""
    octave, channels, (rows, columns) = model.octaves[number], model.channels, plan.phases.shape
    is_top, phases = parents is None, plan.phases.ravel()
    if parents is None:
        sizes = jnp.outer(*(each.sum(axis=1) for each in plan.lengths))
        parents = sizes[..., None] * octave.mean[None, None]
    parents = parents.reshape(-1, channels)
    seeds = jax.random.bits(jax.random.fold_in(key, number), (2, 4 * channels + 1, 1), jnp.uint32)

    def described(places: Array, sums: Array) -> network.Features:
        means, details = network.details_of(sums, counts_at(places), parents[places].T)
        return network.describe(octave, means, details, phases[places], is_top)

    def counts_at(places: Array) -> Array:
        down, across = plan.lengths[0][places // columns].T, plan.lengths[1][places % columns].T
        return (down[:, None] * across[None]).reshape(4, -1)

    def draw_chunk(canvases: tuple, places: Array) -> tuple[tuple, None]:
        y, x = jnp.divmod(places, columns)
        mixture = network.predict(octave.network, canvases[0].around(y, x), is_top)
        mixture = logistics.thinned(mixture, counts_at(places), is_top) if plan.is_odd else mixture
        bits = counter_bits(seeds, plan.places[0][None, y], plan.places[1][None, x])
        uniforms = (jnp.float32(bits >> 9) + 0.5) / 2**23
        given = parents[places].T, counts_at(places), model.levels.highest, is_top
        sums = logistics.draw(uniforms, mixture, octave.whitening, *given)
        new = described(places, sums), sums.transpose(2, 0, 1)
        return jax.tree.map(lambda old, own: old.at[y, x].set(own), canvases, new), None

    zeros = jnp.zeros((rows, columns, 4, channels), jnp.float32)
    # Until a block is drawn, only its mean is seen, which does not depend on its children.
    blank = described(jnp.arange(rows * columns), jnp.zeros((4, channels, rows * columns), "f"))
    features = network.Features(*(x.reshape(rows, columns, x.shape[1]) for x in blank))
    (_, sums), _ = lax.scan(draw_chunk, (features, zeros), plan.schedule)
    return sums.reshape(rows, columns, 2, -1).swapaxes(1, 2).reshape(2 * rows, 2 * columns, -1)
