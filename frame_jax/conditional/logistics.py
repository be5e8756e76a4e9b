"""The distribution of one block: a mixture of rounded bells, after Salimans et al. (2017).

A block's values are its 4 children's channels, in that order. Under one component, each value is
a linear function of those before it plus an innovation. It is then rounded to a level that leaves
the remaining children able to make up the parent. The last child is what remains.

An innovation `e` has the distribution function `sigmoid(g(e))`, with `g(e) = e sqrt(1 + b e^2)`.
That is nearly a Gaussian's, yet it has an inverse in closed form, and a narrow level loses no
digits. The plain logistic one, with `b = 0`, has such long tails that samples get stray colours.

The blocks are the last axis of every array, along which a CPU's vector instructions work.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

Values = Float[Array, "4 channels blocks"]

_B, _TINY = 0.04, 1e-8
# Past this, which no draw reaches, an innovation counts by its logarithm. One wild pixel would
# otherwise cost more than all the rest of a picture.
_FAR = 9
# For each child, the other one of its row, and the other one of its column.
PARTNERS = np.array([[1, 0, 3, 2], [2, 3, 0, 1]])


class Mixture(NamedTuple):
    """The parameters of each block's distribution.

    Attributes:
        logits: The logarithms of the components' weights, up to a constant.
        means: Those of the whitened details.
        log_scales: Those of the innovations.
        across: What each child's residual adds to that of each later child.
        colour: What a child's first channel adds to each of its others.
    """

    logits: Float[Array, "components blocks"]
    means: Float[Array, "4 channels components blocks"]
    log_scales: Float[Array, "4 channels components blocks"]
    across: Float[Array, "6 components blocks"]
    colour: Float[Array, "others components blocks"]


def innovations(mixture: Mixture, whitening: Array, details: Values) -> tuple[Array, Array]:
    """Each value's innovation `e`, and its slope `de / dv`.

    With the details `v_j` of child `j`, and the whitening `W`, these are

        r_j = W v_j - mean_j,    t_j = r_j + sum over i < j of across_ji r_i,
        e_jc = (t_jc + colour_c t_j0) / scale_jc,    where colour_0 = 0.
    """
    # Python's sums fuse with the rest, where a reduction would be a kernel of its own.
    white: Any = sum(x[None, :, None] * details[:, c, None] for c, x in enumerate(whitening.T))
    residuals, weights = white[:, :, None] - mixture.means, iter(mixture.across[:, None])
    rows = [sum((next(weights) * x for x in residuals[:j]), residuals[j]) for j in range(4)]
    summed, colour = jnp.stack(rows), jnp.pad(mixture.colour, [(1, 0), (0, 0), (0, 0)])
    inverse = jnp.exp(-mixture.log_scales)
    slopes = inverse * jnp.diag(whitening)[None, :, None, None]
    return (summed + colour[None] * summed[:, :1]) * inverse, slopes


def thinned(mixture: Mixture, counts: Float[Array, "4 blocks"], is_top: bool) -> Mixture:
    """The distributions, where an odd side has left a block's children unequal in size.

    A child whose partner is empty stands for the average of the two, and details are taken from
    the weighted mean. Both are linear maps of the details that the network predicts. Gram-Schmidt
    brings the result back to independent innovations.
    """
    weights, ones = iter(mixture.across), jnp.ones_like(mixture.logits)[None]
    units, rows = [x[:, None, None] * ones for x in np.eye(4, dtype=np.float32)], list[Any]()
    for unit in units:
        rows.append(unit - sum(next(weights)[None] * each for each in rows))
    shares = (counts / counts.sum(axis=0, keepdims=True))[:, None, None]

    def mapped(values: Array) -> Array:
        values = values if is_top else values.at[3].set(-values[:3].sum(axis=0))
        for partners in PARTNERS:
            is_cut = ((shares > 0) != (shares[partners] > 0)).any(axis=0, keepdims=True)
            values = jnp.where(is_cut, (values + values[partners]) / 2, values)
        return values if is_top else values - (shares * values).sum(axis=0, keepdims=True)

    variances = jnp.exp(2 * mixture.log_scales)
    # Each innovation, as a sum of the former ones and as a sum of the residuals.
    found: list[tuple[Any, Any]] = []
    for row, unit in zip(mapped(jnp.stack(rows)) * (shares > 0), units, strict=True):
        for other, parts in found:
            sums = [(x * other * variances[:, 0]).sum(axis=0, keepdims=True) for x in (row, other)]
            along = sums[0] / (sums[1] + _TINY)
            row, unit = row - along * other, unit - along * parts
        found.append((row, unit))
    scales = jnp.stack([(row[:, None] ** 2 * variances).sum(axis=0) for row, _ in found])
    across = jnp.concatenate([parts[:j] for j, (_, parts) in enumerate(found)])
    new = mixture._replace(means=mapped(mixture.means), across=across)
    new = new._replace(log_scales=jnp.log(scales + _TINY) / 2)
    is_even = (counts == counts[:1]).all(axis=0)
    return jax.tree.map(
        lambda x, y: jnp.where(jnp.broadcast_to(is_even, x.shape), x, y), mixture, new
    )


def extremes(sums: Values, counts: Array, highest: Array, is_top: Any) -> tuple[Array, Array]:
    """Whether each value is the lowest that it could be, and whether it is the highest.

    It is the lowest if it is 0 or if, under a given parent, every later child is full. A value
    that has no choice is both.
    """
    counts, highest = counts[:, None], highest[None, :, None]
    is_empty = (counts == 0) | ((highest > 0) & (sums < 0.5))
    is_full = (counts == 0) | ((highest > 0) & (sums > counts * highest - 0.5))

    def all_later(flags: Array) -> Array:
        return jnp.stack([flags[j + 1 :].all(axis=0) for j in range(4)]) & jnp.logical_not(is_top)

    return is_empty | all_later(is_full), is_full | all_later(is_empty)


def log_prob(
    mixture: Mixture,
    whitening: Array,
    details: Values,
    widths: Values,
    is_discrete: Bool[Array, " channels"],
    ends: tuple[Array, ...],
) -> Float[Array, " blocks"]:
    """The logarithm of each block's probability, or of its density in a continuous channel.

    A level from `y` to `x` in `g(e)` has the probability

        sigmoid(x) - sigmoid(y) = sigmoid(x) sigmoid(-y) (1 - exp(y - x)).

    The lowest and the highest level, which `ends` marks, take the whole tail beyond them. For a
    density `x = y`, and the last factor is their slope.
    """
    errors, slopes = innovations(mixture, whitening, details)
    steps, is_whole = slopes * widths[:, :, None], is_discrete[None, :, None, None]
    is_lowest, is_highest = (each[:, :, None] for each in ends)
    half = jnp.where(is_whole, steps / 2, 0)
    high, low = _tamed(errors + half), _tamed(errors - half)
    # A narrow level's width comes from the slope, since a difference would lose its digits.
    narrow = steps / (1 + jax.nn.relu(jnp.abs(errors) - _FAR))
    steps = jnp.where(is_whole & (narrow > 0.02), high - low, narrow)
    upper, lower = jnp.sqrt(1 + _B * high**2), jnp.sqrt(1 + _B * low**2)
    # This makes it x - y, without subtracting them.
    steps *= upper + _B * low * (high + low) / (upper + lower)
    # The logarithm of sigmoid(x) is min(x, 0) - log(1 + exp(-|x|)). One logarithm serves for all.
    sides = (high * upper, is_highest), (-low * lower, is_lowest)
    linear = sum(jnp.where(is_end, 0, (x - jnp.abs(x)) / 2) for x, is_end in sides)
    first, second = (jnp.where(is_end, 1, 1 + jnp.exp(-jnp.abs(x))) for x, is_end in sides)
    mass = jnp.where(is_lowest | is_highest, 1, jnp.where(is_whole, -jnp.expm1(-steps), steps))
    terms = (linear + jnp.log(mass / (first * second))).sum(axis=(0, 1))
    return jax.nn.logsumexp(jax.nn.log_softmax(mixture.logits, axis=0) + terms, axis=0)


def _tamed(errors: Array) -> Array:
    beyond = jax.nn.relu(jnp.abs(errors) - _FAR)
    return errors.clip(-_FAR, _FAR) + jnp.sign(errors) * jnp.log1p(beyond)


def draw(
    uniforms: Float[Array, "values blocks"],
    mixture: Mixture,
    whitening: Array,
    parents: Float[Array, "channels blocks"],
    counts: Float[Array, "4 blocks"],
    highest: Array,
    is_top: bool,
) -> Values:
    """Draws the children's sums by inverting the distribution functions of `log_prob`.

    Args:
        uniforms: One number for each value, and a last one that chooses the component.
        mixture: Each block's distribution.
        whitening: That of the octave.
        parents: The sum of each block or, at the top, the sum that it has on average.
        counts: The number of pixels in each child.
        highest: As in `Levels`.
        is_top: Whether the octave is the coarsest, whose children need not make up a parent.
    """
    weights = jax.nn.softmax(mixture.logits, axis=0)
    number = (weights.cumsum(axis=0)[:-1] < uniforms[None, -1]).sum(axis=0, dtype=jnp.int32)

    def chosen(values: Array) -> Array:
        each = jnp.split(values, len(weights), axis=-2)
        return lax.select_n(jnp.broadcast_to(number, each[0].shape), *each)

    own = jax.tree.map(chosen, mixture)
    logits, channels = jax.scipy.special.logit(uniforms), len(parents)
    noise = logits * jnp.sqrt(2 / (1 + jnp.sqrt(1 + 4 * _B * logits**2)))
    level = parents / counts.sum(axis=0, keepdims=True)
    later = counts.sum(axis=0, keepdims=True) - counts.cumsum(axis=0)

    def draw_value(value: Array, state: tuple[Values, Values]) -> tuple[Values, Values]:
        (sums, details), (j, c) = state, jnp.divmod(value, channels)
        error, slope = (x[j, c, 0] for x in innovations(own, whitening, details))
        new = counts[j] * (level[c] + (noise[value] - error) / slope)
        # The parents that `enlarge` is given may lie beyond the levels.
        low, high = jnp.minimum(level[c], 0), jnp.maximum(level[c], highest[c])
        least, most, left = low * counts[j], high * counts[j], parents[c] - sum(sums[:, c])
        if not is_top:
            least = jnp.maximum(least, left - high * later[j])
            most = jnp.minimum(most, left - low * later[j])
        new = jnp.where(highest[c] > 0, jnp.rint(new).clip(least, most), new)
        new = new if is_top else jnp.where((later[j] == 0) & (counts[j] > 0), left, new)
        detail = jnp.where(counts[j] > 0, new / jnp.maximum(counts[j], 1) - level[c], 0)
        return sums.at[j, c].set(new), details.at[j, c].set(detail)

    zeros = jnp.zeros((4, *parents.shape), jnp.float32)
    sums, _ = lax.fori_loop(0, (3 + is_top) * channels, draw_value, (zeros, zeros))
    return sums if is_top else sums.at[3].set(parents - sums.sum(axis=0))
