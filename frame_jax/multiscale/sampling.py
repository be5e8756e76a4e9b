"""New pictures from a model, coarse to fine."""

import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, PRNGKeyArray

from frame_jax import pyramids
from frame_jax.errors import InputError
from frame_jax.images import Image, as_image, as_shape
from frame_jax.multiscale import descent, tone, windows
from frame_jax.multiscale.model import Model, Tone
from frame_jax.multiscale.options import SampleOptions

# Past this many pixels, a second program for the coarse octaves saves more than it costs.
_LARGE = 512 * 512
_SMALL_CANVAS = (256, 256)


def sample(
    key: PRNGKeyArray,
    model: Model,
    shape: tuple[int, int],
    *,
    init: ArrayLike | None = None,
    options: SampleOptions | None = None,
) -> Image:
    """Makes a picture that has the model's statistics and tiles seamlessly.

    Works under `jit`, `vmap` and `scan`, with `shape` and `options` fixed.

    Args:
        key: Source of the noise.
        model: From `fit`.
        shape: Any `(height, width)`.
        init: An image of that shape whose coarse layout the sample starts from, in place of noise.
        options: See `SampleOptions`.

    Raises:
        InputError: If the shape is malformed, or `init` does not have it.
    """
    shape, options = as_shape(shape), check_options(options)
    octaves = usable_octaves(model, options)
    if init is not None and options.octaves is None:
        # The coarsest textons are too few to hold a given layout.
        octaves = max(1, len(descent.octave_sizes(shape, octaves)) - 1)
    sizes = descent.octave_sizes(shape, octaves)
    phases = descent.plan(sizes, options.effort, from_noise=init is None)
    size = sizes[-1]
    if init is None:
        canvas = jnp.broadcast_to(jnp.float32(0), (1, 1, model.tone.analysis.shape[1]))
    else:
        init = as_image(init, model.channels)
        if init.shape[:2] != shape:
            raise InputError(f"init is {init.shape[:2]} but the size is {shape}; make them equal.")
        canvas = _reduce(model.tone, init, tuple(sizes))
    groups = [(phases, windows.capacity(shape))]
    if shape[0] * shape[1] > _LARGE:
        coarse = [phase for phase in phases if max(phase.size) <= min(_SMALL_CANVAS)]
        groups = [(coarse, _SMALL_CANVAS), (phases[len(coarse) :], groups[0][1])]
    seed = as_seed(key)
    for group, capacity in groups:
        if group:
            canvas = descent.descend(seed, model.octaves, on_canvas(canvas, capacity), size, group)
            size = group[-1].size
    return tone.finish(model.tone, canvas[: shape[0], : shape[1]])


def check_options(options: SampleOptions | None) -> SampleOptions:
    """The options, or the defaults."""
    if not isinstance(options, SampleOptions | None):
        raise InputError(f"options is a {type(options).__name__}; give a multiscale.SampleOptions.")
    return options or SampleOptions()


def usable_octaves(model: Model, options: SampleOptions) -> int:
    """The most octaves that both the model and the options allow."""
    return min(len(model.octaves), options.octaves or len(model.octaves))


@jax.jit
def as_seed(key: PRNGKeyArray) -> Array:
    """The 32 bits that all of one sample's randomness comes from."""
    return jax.random.bits(key, dtype=jnp.uint32)


def on_canvas(image: ArrayLike, capacity: tuple[int, int]) -> Array:
    """An image in the top left of a canvas."""
    rows, columns, _ = jnp.shape(image)
    return jnp.pad(image, ((0, capacity[0] - rows), (0, capacity[1] - columns), (0, 0)))


@functools.partial(jax.jit, static_argnames="sizes")
def _reduce(colours: Tone, image: Image, sizes: tuple[tuple[int, int], ...]) -> Array:
    image = tone.encode(colours, image)
    for size in sizes[1:]:
        image = pyramids.resample(image, image.shape[:2], size, size, blur=2)
    return image
