"""R-hat and the effective sample size of several Markov chains.

Both are those of Vehtari, Gelman, Simpson, Carpenter and Burkner (2021), as ArviZ has them.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from frame_jax._base import InputError, compiled

Draws = Float[Array, "chains draws"]

FEWEST_DRAWS = 4


def r_hat(trace: Float[ArrayLike, "chains draws *shape"]) -> Float[Array, " *shape"]:
    """The rank-normalised split R-hat, which is near 1 if the chains agree.

    Each chain is cut into two halves of `n` draws, and each draw is replaced by the normal quantile
    of its rank. With `W` the mean of the halves' variances and `B` the variance of their means,

        R-hat = sqrt(((n - 1) / n * W + B) / W).

    The result is the larger of this and the same for the draws' distances from their median, which
    sees chains that differ only in spread. Vehtari et al. (2021) advise a value under 1.01.

    Args:
        trace: A quantity at each of at least 4 draws of each chain. It may have further axes.

    Returns:
        A value for each element of the quantity. It is NaN for one that never changes or has a NaN.
    """
    return _of_each(_r_hat, _checked(trace))


def effective_sample_size(
    trace: Float[ArrayLike, "chains draws *shape"],
) -> Float[Array, " *shape"]:
    """The bulk effective sample size: how many independent draws all the chains are worth.

    The draws are split and rank-normalised as for `r_hat`. With `S` draws in all,

        size = S / (1 + 2 * sum over lags t > 0 of rho(t)),
        rho(t) = 1 - (W - the halves' mean autocovariance at lag t) / ((n - 1) / n * W + B).

    The sum takes the lags in pairs while the pairs' sums are positive, and makes those sums fall
    (Geyer's initial monotone sequence). Chains that disagree are worth about one draw each. The
    estimate is that of Vehtari et al. (2021).

    Args:
        trace: A quantity at each of at least 4 draws of each chain. It may have further axes.

    Returns:
        A value for each element of the quantity. It is NaN for one that never changes or has a NaN.
    """
    return _of_each(_effective_sample_size, _checked(trace))


def _checked(trace: ArrayLike) -> Array:
    shape = np.shape(trace)
    if len(shape) < 2 or not shape[0] or shape[1] < FEWEST_DRAWS:
        raise InputError(
            f"the trace has shape {shape}; give (chains, draws, ...), with at least "
            f"{FEWEST_DRAWS} draws."
        )
    return jnp.asarray(trace, float)


@compiled("statistic", small_kernels=True)
def _of_each(statistic: Callable[[Draws], Array], trace: Array) -> Array:
    """The statistic of the halves of the chains, for each element of the quantity."""
    half = trace.shape[1] // 2
    halves = jnp.concatenate([trace[:, :half], trace[:, -half:]]).reshape(2 * len(trace), half, -1)
    varies = halves.max(axis=(0, 1)) > halves.min(axis=(0, 1))
    varies &= ~jnp.isnan(halves).any(axis=(0, 1))
    return jnp.where(varies, jax.vmap(statistic, 2)(halves), jnp.nan).reshape(trace.shape[2:])


def _normal_scores(draws: Draws) -> Draws:
    """The normal quantile of each draw's rank. Equal draws share their mean rank."""
    ordered = jnp.sort(draws.ravel())
    below, up_to = (jnp.searchsorted(ordered, draws, side) for side in ("left", "right"))
    ranks = (below + up_to + 1).astype(draws.dtype) / 2
    return jax.lax.erf_inv((2 * ranks - 1 - draws.size) / (draws.size + 1 / 4)) * 2**0.5


def _variances(draws: Draws) -> tuple[Array, Array]:
    """`W`, and the estimate `(n - 1) / n * W + B` of the target's variance."""
    within = draws.var(axis=1, ddof=1).mean()
    return within, draws.var(axis=1).mean() + draws.mean(axis=1).var(ddof=1)


def _r_hat(draws: Draws) -> Array:
    both = jnp.stack([draws, jnp.abs(draws - jnp.median(draws))])
    within, total = jax.vmap(lambda each: _variances(_normal_scores(each)))(both)
    return jnp.sqrt(jnp.nanmax(total / within))


def _effective_sample_size(draws: Draws) -> Array:
    scores, length = _normal_scores(draws), draws.shape[1]
    within, total = _variances(scores)
    spectra = jnp.fft.rfft(scores - scores.mean(axis=1, keepdims=True), 2 * length)
    covariances = jnp.fft.irfft(jnp.square(jnp.abs(spectra)).mean(axis=0)) / length
    # The last lags rest on too few products to be used.
    count = max((length - 1) // 2, 1)
    rho = (1 - (within - covariances[: 2 * count]) / total).at[0].set(1).reshape(count, 2)
    pairs = rho.sum(axis=1)
    end = jnp.argmax((pairs <= 0).at[-1].set(True))
    kept = jax.lax.cummin(pairs).sum(where=jnp.arange(count) < end)
    # One more lag steadies the estimate for chains that alternate.
    last = jnp.where(pairs[end] >= 0, rho[end, 0], jax.nn.relu(rho[end, 0]))
    return draws.size / jnp.maximum(2 * kept + last - 1, 1 / np.log10(draws.size))
