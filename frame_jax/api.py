"""What can be done with any model. All of it works under `jit`, `vmap` and `scan`."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from frame_jax._base import Callback, InputError, check_choice, check_integer, check_key, is_traced
from frame_jax._base.parallel import Devices, as_devices
from frame_jax._plain.errors import warn
from frame_jax._plain.registry import family_of, takes
from frame_jax._signal import images
from frame_jax._signal.images import BOUNDARIES, Boundary, Image, as_image
from frame_jax._signal.masks import as_mask, warn_if_empty
from frame_jax._signal.pictures import as_picture
from frame_jax._signal.scales import check_scales, scale_beside, scale_of

# A model of any registered family.
Model = Any


def sample(
    key: PRNGKeyArray,
    model: Model,
    shape: tuple[int, ...],
    *,
    init: Any = None,
    options: Any = None,
    devices: Devices | None = None,
    callback: Callback | None = None,
) -> Image:
    """Draws a new picture of the model's texture. By default it tiles.

    Args:
        key: Source of the noise. The same key gives the same bits on one backend.
        model: Any fitted or loaded model.
        shape: `(height, width)`, of any size. For a `maxent.Model`, the shape of its signal. A
            multiscale model also takes `(depth, height, width)`, and then gives a volume
            `(depth, height, width, channels)` whose slices have its statistics.
        init: An image of that size to start from, in place of noise.
        options: The `SampleOptions` of the model's module, such as `multiscale.SampleOptions`. None
            stands for the defaults.
        devices: The devices, such as `jax.devices()`, that share the rows of a discrete field's or
            a multiscale model's sample. A sample with too few rows for them is made on the default
            device.
        callback: A function that is called from time to time with a `Progress`. Only a multiscale
            model takes one, and not under `jit`.

    Returns:
        A float32 image of shape `(height, width, channels)`, or the volume or the signal.
    """
    check_key(key)
    draw, options = _function(model, "sample", options)
    if hasattr(model, "channels"):
        is_volume = family_of(model).has_volumes and np.shape(shape) == (3,)
        shape = images.as_volume_shape(shape) if is_volume else images.as_shape(shape)
        if is_volume and shape[-1] == model.channels <= 4:
            fix = "for a picture, give only (height, width)"
            warn(f"{shape} is taken as a volume's sides; {fix}.")
        if init is not None:
            init = (images.as_volume if is_volume else as_image)(init, model.channels)
            if init.shape[:-1] != shape:
                raise InputError(
                    f"init is {init.shape[:-1]} but the size is {shape}; make them agree."
                )
    shared: dict[str, Any] = {"devices": as_devices(devices)} if takes(draw, "devices") else {}
    if as_devices(devices) and not shared:
        raise InputError("this model's sample cannot be split; share whole ones with `spread`.")
    if callback is not None:
        if is_traced(key, model, init) or not takes(draw, "callback"):
            raise InputError("only a multiscale sample outside `jit` reports; drop the callback.")
        shared["callback"] = callback
    return draw(key, model, shape, init=init, options=options, **shared)


def energy_map(
    model: Model, image: ArrayLike, *, boundary: Boundary = "wrap"
) -> Float[Array, "height width"]:
    """The energy at each site: low where the image is like the model's texture.

    Args:
        model: Any fitted or loaded model.
        image: An image with the model's number of channels.
        boundary: `"wrap"` treats the image as a torus. `"valid"` counts only the features that lie
            wholly inside it, which suits a photograph.
    """
    measure, _ = _function(model, "energy_map")
    check_choice("boundary", boundary, BOUNDARIES)
    return measure(model, as_image(image, model.channels), boundary=boundary)


def energy(model: Model, image: ArrayLike, *, boundary: Boundary = "wrap") -> Float[Array, ""]:
    """The energy of an image under a model, which is low if the image is like its texture.

    For models of pictures, it is the sum of `energy_map`. It is differentiable in the image and in
    a field's potentials.

    A discrete field's filter taps are rounded to whole numbers, so the gradient with respect to
    them is 0. To learn filters by gradient descent, use a feature of `fj.maxent` that holds them.

    Args:
        model: Any fitted or loaded model.
        image: An image with the model's number of channels. For a `maxent.Model`, a signal.
        boundary: `"wrap"` treats the image as a torus. `"valid"` counts only the features that lie
            wholly inside it, which suits a photograph. A `maxent.Model` takes only `"wrap"`.
    """
    if (whole := family_of(model).energy) is not None:
        return whole(model, image, boundary=boundary)
    return energy_map(model, image, boundary=boundary).sum()


def inpaint(
    key: PRNGKeyArray, model: Model, image: ArrayLike, mask: ArrayLike, *, options: Any = None
) -> Image:
    """Fills the image with the model's texture where `mask` is True, and keeps the rest.

    What the masked pixels held is ignored, NaN too. Opposite edges do not affect each other.

    A multiscale model also fills a volume `(depth, height, width, channels)`, whose mask has three
    axes. Unlike a picture, a volume is periodic.

    Args:
        model: A fitted or loaded model of pictures.
        image: The image to fill, with the model's number of channels.
        mask: A `(height, width)` array that is True at the pixels to fill.
        options: The `SampleOptions` of the model's module. None stands for the defaults.

    Returns:
        The filled image, as float32 with an axis of channels.
    """
    check_key(key)
    fill, options = _function(model, "inpaint", options)
    if family_of(model).has_volumes and np.ndim(image) == 4:
        sides = images.as_volume_shape(np.shape(image)[:3])
        if np.shape(mask) not in (sides, (*sides, 1)):
            raise InputError(
                f"mask has shape {np.shape(mask)} but the volume is {sides}; "
                "give one value for each voxel."
            )
        # The slices one below another are a picture, which is checked as any other.
        stacked = np.prod(sides[:2]), sides[2]
        flat: Any = [x if isinstance(x, jax.Array) else np.asarray(x) for x in (image, mask)]
        picture, hole = _checked(model, flat[0].reshape(*stacked, -1), flat[1].reshape(stacked))
        picture, hole = picture.reshape(*sides, -1), hole.reshape(sides)
    else:
        picture, hole = _checked(model, image, mask)
    return jnp.where(hole[..., None], fill(key, model, picture, hole, options=options), picture)


def _checked(model: Model, image: ArrayLike, mask: ArrayLike) -> tuple[Image, Array]:
    """The image and its hole, in the library's conventions."""
    hole = as_mask(mask, np.shape(image))
    warn_if_empty(hole)
    picture = as_image(image, model.channels, ignore=hole)
    if not is_traced(model, picture) and hasattr(model, "value_range"):
        scale = scale_beside(model, as_picture(image), np.asarray(hole))
        check_scales({"the image": scale, "the model": scale_of(model)})
    return picture, hole


def make_tileable(
    key: PRNGKeyArray,
    model: Model,
    image: ArrayLike,
    *,
    border: int | None = None,
    options: Any = None,
) -> Image:
    """Repaints a photograph's edges so that it tiles, and keeps the rest.

    Args:
        key: Source of the noise.
        model: A model of the photograph's texture.
        image: The photograph, with the model's number of channels.
        border: The width in pixels of the strip that may change at each edge. It is at most a
            quarter of the shorter side, and by default a tenth.
        options: The `SampleOptions` of the model's module. None stands for the defaults.

    Returns:
        A float32 image of the photograph's size.
    """
    check_key(key)
    _function(model, "inpaint", options)
    picture = as_image(image, model.channels)
    sides = np.array(picture.shape[:2])
    border = max(1, int(sides.min()) // 10) if border is None else border
    check_integer("border", border, 1, max(1, int(sides.min()) // 4))
    down, across = (np.abs(np.arange(side) + 0.5 - side // 2) < border for side in sides)
    # Each pair of edges is brought to the middle in turn, and then the corners, where those cross.
    turns = [((0, 1), across[None]), ((1, 0), down[:, None]), ((1, 1), np.outer(down, across))]
    for own, (axes, mask) in zip(jax.random.split(key, 3), turns, strict=True):
        shift, hole = sides // 2 * axes, np.broadcast_to(mask, picture.shape[:2])
        filled = inpaint(own, model, jnp.roll(picture, shift, (0, 1)), hole, options=options)
        picture = jnp.roll(filled, -shift, (0, 1))
    return picture


def extend(
    key: PRNGKeyArray,
    model: Model,
    image: ArrayLike,
    shape: tuple[int, int],
    *,
    corner: tuple[int, int] | None = None,
    options: Any = None,
) -> Image:
    """Continues a photograph to a larger size, and keeps its own pixels.

    Args:
        key: Source of the noise.
        model: A model of the photograph's texture.
        image: The photograph, with the model's number of channels.
        shape: The `(height, width)` of the result, at least the photograph's.
        corner: The row and the column of the photograph's top left pixel in the result. By default
            it lies in the middle.
        options: The `SampleOptions` of the model's module. None stands for the defaults.

    Returns:
        A float32 image of shape `(height, width, channels)`.
    """
    check_key(key)
    _function(model, "inpaint", options)
    picture = as_image(image, model.channels)
    margins = images.margins_for(picture.shape[:2], images.as_shape(shape), corner)
    if not np.any(margins):
        return picture
    hole = np.pad(np.zeros(picture.shape[:2], bool), margins, constant_values=True)
    return inpaint(key, model, jnp.pad(picture, [*margins, (0, 0)]), hole, options=options)


def _function(model: Model, name: str, options: Any = None) -> tuple[Any, Any]:
    """The function of the model's family, and the sample options: those given or the defaults."""
    family = family_of(model, name, options)
    return getattr(family, name), options or (family.sample_options and family.sample_options())
