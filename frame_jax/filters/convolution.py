"""Convolution on a torus, and the responses and local energies of filters."""

from collections.abc import Iterable
from typing import Literal

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from frame_jax._base import InputError, check_choice, check_positive
from frame_jax._signal.images import as_image
from frame_jax.filters.kernels import Filter, as_bank, on_canvas
from frame_jax.filters.smoothing import blur

Method = Literal["auto", "direct", "fft"]

_MOST_DIRECT_TAPS = 25


def convolve(
    plane: Float[ArrayLike, "height width"],
    kernels: Float[ArrayLike, "*count rows columns"],
    *,
    method: Method = "auto",
) -> Float[Array, "*count height width"]:
    """True convolution with wrap-around, each kernel anchored at `size // 2`.

    Args:
        plane: One channel of an image. It may be smaller than the kernels.
        kernels: Real kernels of one size. They may be traced.
        method: `"direct"` uses `lax.conv`; `"fft"` agrees with it to rounding, and `"auto"` takes
            it for kernels of more than 25 taps.

    Returns:
        The plane's convolution with each kernel.
    """
    check_choice("method", method, ("auto", "direct", "fft"))
    plane, kernels = jnp.asarray(plane, jnp.float32), jnp.asarray(kernels, jnp.float32)
    if plane.ndim != 2 or kernels.ndim < 2:
        raise InputError(
            f"the plane has shape {plane.shape} and the kernels {kernels.shape}; "
            "give (height, width) and (..., rows, columns)."
        )
    size = kernels.shape[-2:]
    if method == "fft" or (method == "auto" and size[0] * size[1] > _MOST_DIRECT_TAPS):
        spectrum = jnp.expand_dims(jnp.fft.rfft2(plane), range(kernels.ndim - 2))
        return _invert(transfer(kernels, plane.shape) * spectrum, plane.shape)
    padded = jnp.pad(plane, [((n - 1) // 2, n // 2) for n in size], mode="wrap")
    flipped = kernels.reshape(-1, 1, *size)[..., ::-1, ::-1]
    result = jax.lax.conv(padded[None, None], flipped, (1, 1), "VALID", precision="highest")
    return result.reshape(*kernels.shape[:-2], *plane.shape)


def _invert(spectra: Array, shape: tuple[int, ...]) -> Array:
    """`irfft2` without the axes of length 1, which JAX 0.12 can reorder in a loop, and fail."""
    lengths = shape[shape[0] == 1 :]
    squeezed = spectra.reshape(*(n for n in spectra.shape[:-1] if n != 1), spectra.shape[-1])
    found = jnp.fft.irfftn(squeezed, lengths, range(-len(lengths), 0))
    return found.reshape(*spectra.shape[:-2], *shape)


def responses(
    image: ArrayLike, filters: Iterable[Filter | ArrayLike], *, method: Method = "auto"
) -> Float[Array, "count height width"]:
    """The response of a one-channel image, on a torus, to each filter of a bank.

    It is differentiable in the image and in the kernels.

    Args:
        image: An image with one channel.
        filters: The `Filter`s or kernels, which may differ in size. The response of a complex one
            is the modulus of its convolution.
        method: How the convolution is computed, as for `convolve`.

    Raises:
        InputError: If the image has more than one channel.
    """
    bank = as_bank(filters, may_be_traced=True)
    plane = as_image(image)
    if plane.shape[2] != 1:
        raise InputError(f"the image has {plane.shape[2]} channels; filter one at a time.")
    kernels = on_canvas([each.kernel for each in bank])
    parts = convolve(plane[..., 0], kernels, method=method)
    if parts.shape[1] == 1:
        return parts[:, 0]
    is_analyser = kernels[:, 1].any(axis=(1, 2), keepdims=True)
    return jnp.where(is_analyser, modulus(parts[:, 0], parts[:, 1]), parts[:, 0])


def modulus(real: Array, imaginary: Array) -> Array:
    """The length of a complex number, with a gradient of 0 rather than NaN at the origin."""
    squared = real**2 + imaginary**2
    return jnp.where(squared > 0, jnp.sqrt(jnp.where(squared > 0, squared, 1)), 0)


def fold(kernels: Array, shape: tuple[int, ...]) -> Array:
    """Adds up the taps that fall on the same pixel of a torus. Index 0 stays where it is."""
    for axis, period in zip((kernels.ndim - 2, kernels.ndim - 1), shape, strict=True):
        if kernels.shape[axis] > period:
            margins = [(0, 0)] * kernels.ndim
            margins[axis] = (0, -kernels.shape[axis] % period)
            split = (*kernels.shape[:axis], -1, period, *kernels.shape[axis + 1 :])
            kernels = jnp.pad(kernels, margins).reshape(split).sum(axis)
    return kernels


def transfer(kernels: Array, shape: tuple[int, ...]) -> Array:
    """The half-plane Fourier transform of anchored kernels on a torus."""
    rows, columns = kernels.shape[-2:]
    folded = fold(kernels, shape)
    margins = [(0, 0)] * (kernels.ndim - 2)
    margins += [(0, full - used) for full, used in zip(shape, folded.shape[-2:], strict=True)]
    anchored = jnp.roll(jnp.pad(folded, margins), (-(rows // 2), -(columns // 2)), (-2, -1))
    return jnp.fft.rfft2(anchored)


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
