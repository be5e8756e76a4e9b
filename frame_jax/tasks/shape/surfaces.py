"""The normals of a curved surface, from how its texture is squeezed at each place."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from frame_jax._base import check_positive, compiled
from frame_jax._signal.masks import as_mask
from frame_jax.filters.smoothing import block_means, blur
from frame_jax.tasks.shape import bands

_SLANTS, _TILTS = np.radians(np.arange(0, 76, 3)), np.radians(np.arange(0, 180, 7.5))
_STRIDE, _LARGEST_PATCH, _SHARPNESS = 8, 512, 12.0


def normals(
    image: ArrayLike,
    frontal: ArrayLike,
    *,
    valid: ArrayLike | None = None,
    sigma: float | None = None,
) -> Float[Array, "height width 3"]:
    """The unit normal at each pixel of an orthographic view: x right, y up, z toward the camera.

    Each place's energies in oriented bands are compared with those that the frontal patch would
    have under each slant and tilt. The texture need not be isotropic, but must be the same
    everywhere, at one scale, and not turned.

    Near and far look alike, so `(x, y, z)` may as well be `(-x, -y, z)`. The normals given point
    away from the middle of the valid pixels, as those of a convex surface do.

    Args:
        image: A picture of the textured surface, with at least 32 pixels a side.
        frontal: A patch of the texture as seen from the front, at the image's scale.
        valid: A mask that is True on the surface. Elsewhere the normals are 0. By default the
            surface fills the image.
        sigma: The standard deviation, in pixels, of the Gaussian that pools the energies. By
            default it is 1/13 of the shorter side.
    """
    grey, patch = bands.as_grey(image, 32), bands.as_grey(frontal, 32)
    sigma = min(grey.shape) / 13 if sigma is None else sigma
    check_positive("sigma", sigma)
    inside = jnp.ones(grey.shape, bool) if valid is None else as_mask(valid, grey.shape, "valid")
    return _normals(grey, patch[:_LARGEST_PATCH, :_LARGEST_PATCH], inside, sigma)


@compiled("sigma")
def _normals(grey: Array, patch: Array, inside: Array, sigma: float) -> Array:
    """The posterior mean of the pose at each place, over a table of slants and tilts.

    A pose multiplies the patch's frequencies by `1 / cos(slant)` along the tilt, which predicts the
    log energies `E(pose)` in the bands. With those that are found at a place,

        p(pose) is proportional to exp(-sharpness |found - E(pose)|^2).
    """
    power, waves = bands.power_spectrum(patch)
    slants, tilts = (each.ravel().astype(np.float32) for each in np.meshgrid(_SLANTS, _TILTS))

    def predicted(pose: tuple[Array, Array]) -> Array:
        return bands.energies(power, bands.stretched(waves, 1 / jnp.cos(pose[0]), pose[1]))

    table = _shape_of(jax.lax.map(predicted, (slants, tilts)).T)
    found = _shape_of(_local_energies(grey, inside, sigma))
    costs = jnp.square(table).sum(axis=0)[:, None, None]
    costs -= 2 * jnp.tensordot(table.T, found, 1, precision="highest")
    # The mean under the posterior, of a vector that is the same for tilts 180 degrees apart.
    weights = jax.nn.softmax(-_SHARPNESS * costs, axis=0)
    leans = np.square(np.sin(slants)) * np.stack([np.cos(2 * tilts), np.sin(2 * tilts)])
    lean = jnp.tensordot(leans, weights, 1, precision="highest")
    lean = jax.image.resize(lean, (2, *(_STRIDE * side for side in lean.shape[1:])), "linear")
    across = jnp.sqrt(jax.lax.complex(*lean[:, : grey.shape[0], : grey.shape[1]]))
    y, x = jnp.indices(grey.shape, jnp.float32)
    outward = jax.lax.complex(x - x.mean(where=inside), y.mean(where=inside) - y)
    across = jnp.where((across * outward.conj()).real < 0, -across, across)
    toward = jnp.sqrt(1 - jnp.square(jnp.abs(across)))
    return jnp.where(inside[..., None], jnp.stack([across.real, across.imag, toward], axis=2), 0)


def _local_energies(grey: Array, inside: Array, sigma: float) -> Array:
    """`(bands, rows, columns)`, at every 8th pixel."""
    margins = [(0, int(3 * sigma) + -(side + int(3 * sigma)) % _STRIDE) for side in grey.shape]
    cover = jnp.pad(inside, margins).astype(jnp.float32)
    plane = jnp.pad(grey, margins) * cover
    plane = (plane - blur(plane, 8.0) / jnp.maximum(blur(cover, 8.0), 1e-3)) * cover
    spectrum, waves = jnp.fft.rfft2(plane), bands.frequencies(plane.shape)

    def energy(gain: Array) -> Array:
        response = jnp.fft.irfft2(spectrum * jnp.sqrt(gain).reshape(waves.shape), plane.shape)
        return blur(block_means(jnp.square(response) * cover, _STRIDE), sigma / _STRIDE)

    return jax.lax.map(energy, bands.gains(jnp.asarray(waves.ravel())))


def _shape_of(energies: Array) -> Array:
    """Log energies less their mean over the bands, so that lighting does not count."""
    logs = jnp.log(jnp.maximum(energies, 1e-6 * energies.max(axis=0, keepdims=True) + 1e-30))
    return logs - logs.mean(axis=0, keepdims=True)
