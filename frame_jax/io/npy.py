"""NumPy's array files, whose headers are read before anything is allocated."""

from typing import IO, BinaryIO

import numpy as np

from frame_jax._signal.pictures import Metadata, of_axis_order
from frame_jax.io.decoding import Decoded, UnsupportedError, check_size


def declared(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    """The shape and the type that a file says it holds."""
    npy = np.lib.format
    read = npy.read_array_header_1_0 if npy.read_magic(file) < (2, 0) else npy.read_array_header_2_0
    shape, _, dtype = read(file)
    if min(shape, default=0) < 0:
        raise ValueError("an array has a negative length")
    return shape, dtype


def read_npy(file: BinaryIO) -> Decoded:
    """Decodes an array of real numbers with two or three axes."""
    shape, dtype = declared(file)
    if dtype.hasobject:
        raise UnsupportedError("it holds Python objects; save an array of numbers")
    if dtype.kind not in "buif":
        raise UnsupportedError(f"it holds {dtype.name} values; save an array of real numbers")
    if len(shape) not in (2, 3) or 0 in shape:
        fix = "save (height, width) or (height, width, channels)"
        raise UnsupportedError(f"its array has shape {shape}; {fix}")
    check_size(*(*shape, 1)[:3])
    file.seek(0)
    array = np.load(file, allow_pickle=False)
    pixels = np.atleast_3d(array * np.uint8(255) if array.dtype == bool else array)
    return Decoded(pixels, Metadata(), of_axis_order(shape))
