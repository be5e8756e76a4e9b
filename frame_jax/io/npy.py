"""NumPy's array files, whose headers are read before anything is allocated."""

from typing import IO, BinaryIO

import numpy as np

from frame_jax._signal.pictures import of_axis_order
from frame_jax.io.decoding import MOST_BANDS, Decoded, arranged, check_size


def declared(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    """The shape and the type that a file says it holds."""
    npy = np.lib.format
    read = npy.read_array_header_1_0 if npy.read_magic(file) < (2, 0) else npy.read_array_header_2_0
    shape, _, dtype = read(file)
    if min(shape, default=0) < 0:
        raise ValueError("an array has a negative length")
    return shape, dtype


def read_npy(file: BinaryIO, is_volume: bool) -> Decoded:
    """Decodes an array of real numbers. None of its channels is alpha."""
    shape, dtype = declared(file)
    is_picture = len(shape) == 3 and not is_volume
    order, sides = arranged(shape, "YXC" if is_picture else "Q" * len(shape), is_volume)
    check_size(sides, dtype)
    file.seek(0)
    numbers = np.load(file, allow_pickle=False).transpose(order).reshape(sides)
    remark = of_axis_order(shape) if is_picture else None
    if len(shape) == 3 and sides[0] > 1 and shape[2] <= MOST_BANDS < min(shape[:2]):
        remark = f"{shape} is taken as (depth, height, width); give a picture a depth of 1."
    return Decoded.of(numbers, {"has_alpha": False})._replace(remark=remark)
