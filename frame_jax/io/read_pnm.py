"""Decodes PBM, PGM and PPM, plain or raw. Pillow would cut 16-bit colour to 8 bits."""

import re
from typing import BinaryIO

import numpy as np

from frame_jax.io.decoding import Decoded, check_size, stretched

_LONGEST_HEADER = 2**20
_COMMENT = rb"#[^\r\n]*+"
_NUMBER = rb"(?:\s|" + _COMMENT + rb")++(\d++)"
# Exactly one blank ends the header: the raw pixel after it may look like a blank too.
_END = rb"(?:" + _COMMENT + rb")?\s"


def read_pnm(file: BinaryIO) -> Decoded:
    """Decodes the first picture, with the header's maximum value as white."""
    data = file.read(_LONGEST_HEADER)
    kind = int(data[1:2])
    bitmap, plain = kind in (1, 4), kind <= 3
    header = re.match(rb"P\d" + _NUMBER * (2 if bitmap else 3) + _END, data)
    if header is None:
        raise ValueError("the header is malformed")
    width, height, white = int(header[1]), int(header[2]), 1 if bitmap else int(header[3])
    shape = height, width, 3 if kind in (3, 6) else 1
    count = height * width * shape[2]
    if count == 0 or not 0 < white < 2**16:
        raise ValueError("the size or the maximum value is out of range")
    check_size(*shape)
    body = data[header.end() :] + file.read()
    if plain:
        values = _plain(body, bitmap)[:count]
    elif bitmap:
        rows = np.frombuffer(body, np.uint8, height * -(-width // 8)).reshape(height, -1)
        values = np.unpackbits(rows, axis=1, count=width)
    else:
        values = np.frombuffer(body, np.uint8 if white < 256 else ">u2", count)
    if values.min() < 0 or values.max() > white:
        raise ValueError("a value exceeds the header's maximum")
    return Decoded(stretched(1 - values if bitmap else values, white).reshape(shape))


def _plain(body: bytes, bitmap: bool) -> np.ndarray:
    text = re.sub(_COMMENT, b"", body)
    if bitmap:
        # Bits need no blanks between them.
        return np.frombuffer(b"".join(text.split()), np.uint8) - ord("0")
    # A second picture, or an end-of-file mark, may follow the numbers.
    numbers = re.split(rb"[^\d\s]", text, maxsplit=1)[0]
    return np.fromstring(numbers.strip(), np.int64, sep=" ")
