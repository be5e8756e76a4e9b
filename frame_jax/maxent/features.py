"""What a feature is, and the histograms of any function's responses as one."""

import math
from collections.abc import Callable, Sequence
from typing import Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from frame_jax._base import InputError, check_integer, pytree, static, warn
from frame_jax.histograms import as_ranges, histogram

# The fraction of a filter's responses that its end knots may take from beyond them without a word.
_TAILS = 0.05


class Feature(Protocol):
    """The protocol of a feature: an `fj.pytree` that gives a signal's statistics.

    The energy counts them once for each element of the signal. A feature that has another number of
    sites, as on an image with channels, gives that by a method `sites(signal)`.
    """

    def statistics(self, signal: Array) -> Array:
        """The mean, over the signal's sites, of what is measured at each: an array of any shape."""


def histogram_feature(
    respond: Callable[[Array], Array], *, ranges: ArrayLike | Sequence = (-1.0, 1.0), bins: int = 24
) -> Feature:
    """The histogram of each of a function's responses, with linear interpolation between knots.

    `H[k, i]` is the mean over sites of `max(0, 1 - |r[k] - z[k, i]| / spacing)`, for the responses
    `r` and the evenly spaced knots `z`. The energy is then a piecewise-linear potential of each
    response, and is differentiable wherever `respond` is.

    Args:
        respond: Any JAX function from a signal to `(*sites, filters)`. To save the model,
            `fj.register` the function, or give it again to `fj.load`.
        ranges: The first and the last knot, as one `(low, high)` for all filters or one for each. A
            response beyond them counts at the nearer end. `observe` warns if that is so for over
            5 % of a filter's responses, and refuses the data if it is so for most of them.
        bins: The number of knots.

    Example:
        A rectified difference along each of two axes:

        >>> def respond(x):
        ...     return jax.nn.relu(jnp.stack([x - jnp.roll(x, 1, k) for k in (0, 1)], axis=-1))
        >>> histogram_feature(respond, ranges=(0, 1), bins=5).statistics(jnp.eye(4)).shape
        (2, 5)
    """
    if not callable(respond):
        raise InputError(f"respond is a {type(respond).__name__}; give a function of the signal.")
    check_integer("bins", bins, 2)
    return ResponseHistograms(jnp.asarray(as_ranges(ranges), jnp.float32), respond, bins)


@pytree
class ResponseHistograms:
    """The feature that `histogram_feature` makes."""

    ranges: Float[Array, "*filters 2"]
    respond: Callable[[Array], Array] = static()
    bins: int = static()

    def statistics(self, signal: Array) -> Float[Array, "filters bins"]:
        """The histogram of each response."""
        responses = self.responses(signal)
        ranges = jnp.broadcast_to(self.ranges, (responses.shape[-1], 2))
        return jax.vmap(lambda x, ends: histogram(x, ends, self.bins), (-1, 0))(responses, ranges)

    def responses(self, signal: Array) -> Float[Array, "*sites filters"]:
        """What the function gives. Raises `InputError` unless that suits the ranges."""
        if jnp.issubdtype(signal.dtype, jnp.integer) and signal.dtype.itemsize < 4:
            # A difference of two uint8 values would wrap round.
            signal = signal.astype(jnp.int32)
        responses = self.respond(signal)
        if responses.ndim < 2 or self.ranges.shape[:-1] not in ((), responses.shape[-1:]):
            raise InputError(
                f"respond gave shape {responses.shape}, and ranges has {self.ranges.shape}; "
                "give (*sites, filters), and one range or one for each filter."
            )
        return responses

    def check_ranges(self, responses: Sequence[ArrayLike], *, refuse: bool = True) -> None:
        """Warns if the end knots hide many of the responses, and refuses if they hide most.

        Args:
            responses: Those to each signal of the data. NaN are left out.
            refuse: With False, it only warns.
        """
        rows = np.concatenate([np.reshape(x, (-1, np.shape(x)[-1])) for x in responses])
        low, high = np.broadcast_to(self.ranges, (rows.shape[1], 2)).T
        # A response just beyond an end knot is as near to it as those within are to theirs.
        margin = (high - low) / (self.bins - 1) / 2
        beyond = ((rows < low - margin) | (rows > high + margin)).sum(axis=0)
        fractions = beyond / np.maximum((~np.isnan(rows)).sum(axis=0), 1)
        if fractions[k := fractions.argmax()] <= _TAILS:
            return
        message = (
            f"{fractions[k]:.0%} of filter {k}'s responses, which are from "
            f"{np.nanmin(rows[:, k]):.3g} to {np.nanmax(rows[:, k]):.3g}, lie beyond its `ranges` "
            f"of {low[k]:.3g} to {high[k]:.3g}; widen those, or scale the data."
        )
        if refuse and fractions[k] > 0.5:
            raise InputError(message)
        warn(message)

    def sites(self, signal: Array) -> int:
        """The number of responses to each filter."""
        return math.prod(jax.eval_shape(self.respond, signal).shape[:-1])
