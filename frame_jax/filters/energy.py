"""Local energy: how much of each filter's pattern there is around a pixel."""

from collections.abc import Iterable

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from frame_jax._base import check_positive
from frame_jax.filters.convolution import responses
from frame_jax.filters.kernels import Filter
from frame_jax.filters.smoothing import blur


def local_energy(
    image: ArrayLike, filters: Iterable[Filter | ArrayLike], *, sigma: float = 4.0
) -> Float[Array, "count height width"]:
    """Each filter's squared response, on a torus, pooled by a Gaussian of `sigma` pixels.

    A `spectrum_analyser` gives the energy of its quadrature pair, which has no ripple.

    Args:
        image: An image with one channel.
        filters: The `Filter`s or kernels, which may differ in size.
        sigma: The standard deviation of the Gaussian, in pixels. With 0, there is no pooling.
    """
    check_positive("sigma", sigma, or_zero=True)
    return jnp.maximum(blur(jnp.square(responses(image, filters)), sigma), 0)
