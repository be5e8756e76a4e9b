"""What a mixture model stores, and how a picture becomes the values that it describes."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from frame_jax._base import check_arrays, compiled, dot, pytree, static
from frame_jax._plain.errors import InputError, check_choice, check_integer, check_ranges
from frame_jax._signal.images import Image
from frame_jax._signal.pictures import Metadata
from frame_jax.mixture import forms
from frame_jax.mixture.bands import Bands

Planes = Float[Array, "factors height width values"]


@pytree
class Model:
    """Mixtures over a window. Given its component, a window's values are independent.

    A joint model has one factor, with a value for each band or bit. Otherwise each band or bit
    plane is a factor with a mixture of its own, and one value.

    Attributes:
        weights: The mixture weights of each factor's components. An empty component has 0.
        tables: The distribution of each value of each component. The last axis holds the mean and
            the variance in the Gaussian form, the probability of each level in the discrete form,
            and the probability of a 1 in the Bernoulli form.
        bands: The rotation of the channels to uncorrelated bands.
        limits: Each channel's lowest and highest value, to which samples are clipped.
        atlas: The pixels of the exemplar from which samples are made, or None if the model keeps no
            pieces.
        corners: The row and the column, in the atlas, of the top left of each component's nearest
            window, or None.
        form: The family of each value's distribution, as in `Options`.
        scale: A window's cells are the means of this many rows and columns of pixels.
        shape: The exemplar's `(height, width)`.
        dtype: The name of the type in which the exemplar was stored, such as `"uint8"`.
        metadata: The metadata of the exemplar's file, to pass to `fj.write_image`, or None.
    """

    weights: Float[Array, "factors components"]
    tables: Float[Array, "factors components rows columns values parameters"]
    bands: Bands
    limits: Float[Array, "2 channels"]
    atlas: Image | None
    corners: Float[Array, "components 2"] | None
    form: forms.Form = static()
    scale: int = static()
    shape: tuple[int, int] = static()
    dtype: str = static()
    metadata: Metadata | None = static(default=None)

    @property
    def channels(self) -> int:
        """The number of channels."""
        return self.limits.shape[-1]

    @property
    def window(self) -> tuple[int, int]:
        """The rows and the columns of cells in a window."""
        return self.tables.shape[-4], self.tables.shape[-3]

    @property
    def is_joint(self) -> bool:
        """Whether one mixture describes all the bands."""
        return self.weights.shape[-2] == 1

    @property
    def value_range(self) -> tuple[float, float]:
        """The lowest and the highest value that a sample can hold. Not under `jit`."""
        return float(np.min(self.limits)), float(np.max(self.limits))

    def means(self) -> Float[Array, "components rows columns channels"]:
        """The mean window of each component. Separate factors are paired by their numbers."""
        planes = forms.mean(self.form, self.tables)
        return jax.vmap(lambda each: decode(self, each), 1)(planes)

    def validate(self) -> None:
        """Raises `InputError` if the parts do not fit together. Not under `jit`."""
        check_choice("form", self.form, forms.FORMS)
        check_integer("scale", self.scale, 1, 4096)
        bands = self.bands
        for each in bands.levels:
            check_integer("levels", each, 2, 256)
        count, parameters = len(bands.levels), parameter_count(self.form, bands)
        sizes = check_arrays("mixture", self, bands, bands=count, parameters=parameters)
        needed = _bits(bands).shape[1] if self.form == "bernoulli" else count
        is_split_wrongly = (sizes["factors"], sizes["values"]) not in ((1, needed), (needed, 1))
        if is_split_wrongly or (self.atlas is None) != (self.corners is None):
            raise InputError("the mixture's arrays have shapes that do not fit together.")
        if not all(np.isfinite(each).all() for each in forms.natural(self.form, self.tables)):
            raise InputError("the mixture has impossible values in its tables; fit it again.")
        if np.min(self.weights) < 0 or np.abs(np.sum(self.weights, axis=1) - 1).max() > 1e-3:
            raise InputError("the mixture's weights do not sum to 1.")
        low, high = np.asarray(self.limits, float)
        check_ranges(
            "mixture",
            mean=(bands.mean, low - 1e-3 * np.abs(low), high + 1e-3 * np.abs(high)),
            axes=(bands.axes, -1.01, 1.01),
            deviation=(bands.deviation, max(1e-9 * np.max(high - low), 1e-44), np.inf),
        )
        if self.atlas is not None:
            room = np.subtract(self.atlas.shape[:2], np.multiply(self.window, self.scale))
            check_ranges("mixture", pieces=(self.corners, 0, room))


def parameter_count(form: forms.Form, bands: Bands) -> int:
    """The numbers that describe one value's distribution."""
    return {"gaussian": 2, "discrete": bands.levels[0], "bernoulli": 1}[form]


def encode(bands: Bands, form: forms.Form, is_joint: bool, image: Image) -> Planes:
    """A picture's bands, their level numbers or those numbers' bits, by factor."""
    values = bands.analyse(image)
    if form != "gaussian":
        values = bands.quantise(values)
    if form == "bernoulli":
        band, bit = _bits(bands)
        values = values.astype(jnp.int32)[..., band] >> bit[None, None] & 1
    values = values.astype(jnp.float32)
    return values[None] if is_joint else jnp.moveaxis(values, 2, 0)[..., None]


def decode(model: Model, planes: Planes) -> Image:
    """The inverse of `encode`."""
    values = jnp.moveaxis(planes, 0, 2).reshape(*planes.shape[1:3], -1)
    if model.form == "bernoulli":
        band, bit = _bits(model.bands)
        worth = np.eye(band.max() + 1, dtype=np.float32)[band] * 2.0 ** bit[:, None]
        values = dot(values, worth.astype(np.float32))
    if model.form != "gaussian":
        values = model.bands.dequantise(values)
    return jnp.clip(model.bands.synthesise(values), *model.limits[:, None, None])


def _bits(bands: Bands) -> np.ndarray:
    """The band of each bit plane, and its bit."""
    depths = [(each - 1).bit_length() for each in bands.levels]
    places = [(band, bit) for band, depth in enumerate(depths) for bit in range(depth)]
    return np.array(places, np.int32).T


@compiled("form", "joint", "scale")
def on_grids(bands: Bands, form: forms.Form, joint: bool, image: Image, scale: int) -> Planes:
    """The planes of the cells on each of the `scale ** 2` grids, one below another.

    There is a grid at every offset, so that any window is one slice.
    """
    extra = [(0, -side % scale + scale - 1) for side in image.shape[:2]]
    cells = jnp.pad(image, [*extra, (0, 0)], "edge")
    for window in ((scale, 1, 1), (1, scale, 1)) if scale > 1 else ():
        cells = jax.lax.reduce_window(cells, 0.0, jax.lax.add, window, (1, 1, 1), "VALID") / scale
    grid = cells.reshape(len(cells) // scale, scale, -1, scale, image.shape[2])
    return encode(bands, form, joint, grid.transpose(1, 3, 0, 2, 4).reshape(-1, *grid.shape[2::2]))


def grid_corners(places: np.ndarray, width: int, grids: Planes, scale: int) -> np.ndarray:
    """Where on the grids the windows lie whose top left pixels are `divmod(places, width)`."""
    y, x = np.divmod(places, width)
    first = (y % scale * scale + x % scale) * (grids.shape[1] // scale**2)
    return np.stack([first + y // scale, x // scale], axis=1)


def pixel_corners(corners: np.ndarray, grids: Planes, scale: int) -> np.ndarray:
    """The row and the column of the top left pixel of each of some `grid_corners`."""
    grid, row = np.divmod(corners[:, 0], grids.shape[1] // scale**2)
    return np.stack([row * scale + grid // scale, corners[:, 1] * scale + grid % scale], axis=1)
