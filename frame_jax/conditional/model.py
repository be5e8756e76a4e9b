"""What a conditional pyramid holds.

An octave is a picture of sums over squares of pixels. A block is 2x2 of those sums, which are its
children, and their total is its parent in the next coarser octave.
"""

import numpy as np
from jaxtyping import Array, Float

from frame_jax._base import InputError, check_arrays, check_ranges, pytree, static
from frame_jax._signal.pictures import Metadata

# With more, float32 would not hold a sum of 16-bit levels exactly.
MOST_OCTAVES = 5
# A network sees this many blocks a side in the first colour component, and in the others.
WIDE, NEAR = 7, 3


def input_count(channels: int) -> int:
    """A mean and three details for each block and component, and a mark for each block."""
    return WIDE**2 * 5 + NEAR**2 * 4 * (channels - 1)


def output_counts(channels: int) -> list[int]:
    """The number of values of each field of a `Mixture`, for one of its components."""
    return [1, 4 * channels, 4 * channels, 6, channels - 1]


@pytree
class Levels:
    """The values that each channel takes: `origin + unit * number`.

    Attributes:
        origin: The value of the number 0.
        unit: The step in value from one whole number to the next.
        highest: The numbers are the whole ones from 0 to this. If it is 0, they are any real ones.
    """

    origin: Float[Array, " channels"]
    unit: Float[Array, " channels"]
    highest: Float[Array, " channels"]


@pytree
class Network:
    """The weights of two hidden layers, of the output, and of a linear path to the means."""

    first: Float[Array, "inputs width"]
    first_bias: Float[Array, " width"]
    second: Float[Array, "width width"]
    second_bias: Float[Array, " width"]
    last: Float[Array, "width outputs"]
    last_bias: Float[Array, " outputs"]
    linear: Float[Array, "inputs values"]


@pytree
class Octave:
    """The distribution of a block, given those round it. Pixels count as their levels' numbers.

    Attributes:
        network: Gives the parameters of the distribution.
        mean: The mean pixel.
        analysis: Takes a pixel to principal components in which details have a variance of 1.
        spreads: The deviation of each component's means within a window.
        bounds: No input exceeds these in size, so that a sample cannot run away.
        whitening: A lower triangular matrix that makes the channels of a detail independent.
    """

    network: Network
    mean: Float[Array, " channels"]
    analysis: Float[Array, "channels channels"]
    spreads: Float[Array, " channels"]
    bounds: Float[Array, " channels"]
    whitening: Float[Array, "channels channels"]


@pytree
class Model:
    """A probability distribution over the pictures of any size, as a product of conditional ones.

    Attributes:
        octaves: The distribution at each octave, from the finest.
        levels: The values that a pixel takes.
        limits: Each channel's lowest and highest value in the exemplar. Samples may pass them.
        shape: The exemplar's `(height, width)`.
        dtype: The name of the type in which the exemplar was stored, such as `"uint8"`.
        metadata: The metadata of the exemplar's file, to pass to `fj.write_image`, or None.
    """

    octaves: tuple[Octave, ...]
    levels: Levels
    limits: Float[Array, "2 channels"]
    shape: tuple[int, int] = static()
    dtype: str = static()
    metadata: Metadata | None = static(default=None)

    @property
    def channels(self) -> int:
        """The number of channels."""
        return self.limits.shape[-1]

    @property
    def value_range(self) -> tuple[float, float]:
        """The lowest and the highest value of the exemplar. Not under `jit`."""
        return float(np.min(self.limits)), float(np.max(self.limits))

    def validate(self) -> None:
        """Raises `InputError` if the parts do not fit together. Not under `jit`."""
        name, channels = "conditional pyramid", check_arrays("model", self)["channels"]
        networks = [each.network for each in self.octaves]
        known = {"channels": channels, "inputs": input_count(channels), "values": 4 * channels}
        check_arrays(name, self.levels, *self.octaves, **known)
        outputs = [check_arrays(name, each, **known)["outputs"] for each in networks]
        remainders = np.mod(outputs, sum(output_counts(channels)))
        if not 0 < len(outputs) <= MOST_OCTAVES or remainders.any():
            raise InputError(f"the {name}'s networks do not fit together; fit it again.")
        whitenings = np.array([each.whitening for each in self.octaves])
        check_ranges(
            name,
            unit=(self.levels.unit, 1e-38, np.inf),
            levels=(self.levels.highest, 0, np.floor(np.minimum(self.levels.highest, 255))),
            scales=([(x.spreads, x.bounds, np.diag(x.whitening)) for x in self.octaves], 1e-9, 1e9),
            whitening=(np.triu(whitenings, 1), 0, 0),
            weights=([np.abs(x).max() for each in networks for x in vars(each).values()], 0, 1e4),
        )
