"""PNG files from pypng, which shares no code with the decoder."""

import numpy as np
import png
import pytest

from frame_jax._plain.errors import InputError
from frame_jax.io.read import read_image, read_picture


def saved(folder, values, **options):
    path = folder / "a.png"
    height, width = np.shape(values)[:2]
    with path.open("wb") as file:
        png.Writer(width, height, **options).write(file, np.reshape(values, (height, -1)).tolist())
    return path


@pytest.mark.parametrize("interlace", [False, True])
@pytest.mark.parametrize(
    ("bits", "channels"), [(1, 1), (2, 1), (4, 1), *[(b, c) for b in (8, 16) for c in (1, 2, 3, 4)]]
)
def test_every_depth(tmp_path, capfd, caplog, bits, channels, interlace):
    values = np.random.default_rng(0).integers(2**bits, size=(9, 11, channels))
    alpha = channels % 2 == 0
    options = {"greyscale": channels < 3, "alpha": alpha, "interlace": interlace, "gamma": 0.7}
    path = saved(tmp_path, values, bitdepth=bits, **options)
    np.testing.assert_allclose(read_image(path), values / (2**bits - 1), rtol=1e-7)
    assert read_picture(path).pixels.itemsize == (2 if bits == 16 else 1)
    assert read_picture(path).has_alpha == alpha
    assert not caplog.records and not capfd.readouterr().err


@pytest.mark.parametrize(
    ("values", "options", "expected"),
    [
        ([1, 2], {"greyscale": True, "bitdepth": 2, "transparent": 1}, [[85, 0], [170, 255]]),
        (
            [[1, 2, 3], [1, 2, 4]],
            {"greyscale": False, "bitdepth": 16, "transparent": (1, 2, 3)},
            [[1, 2, 3, 0], [1, 2, 4, 65535]],
        ),
        ([1, 0], {"palette": [(1, 2, 3, 4), (5, 6, 7)]}, [[5, 6, 7, 255], [1, 2, 3, 4]]),
        ([1, 0], {"palette": [(9, 9, 9, 4), (5, 5, 5)], "bitdepth": 1}, [[5, 255], [9, 4]]),
    ],
)
def test_transparency_becomes_alpha(tmp_path, values, options, expected):
    picture = read_picture(saved(tmp_path, [values], **options))
    assert picture.pixels.tolist() == [expected] and picture.has_alpha


@pytest.mark.parametrize("chunk", [b"IHDR", b"PLTE", b"tRNS", b"IDAT"])
def test_a_flipped_bit_is_refused(tmp_path, chunk):
    path = saved(tmp_path, [[0, 1]], palette=[(1, 2, 3, 4), (5, 6, 7)])
    data = bytearray(path.read_bytes())
    data[data.index(chunk) + 4] ^= 1
    path.write_bytes(data)
    with pytest.raises(InputError, match="corrupt"):
        read_image(path)
