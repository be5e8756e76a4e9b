import numpy as np
import pytest

from frame_jax._plain.errors import InputError
from frame_jax.io.read import read_image


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (b"P1\n3 1\n01 0", [[[1], [0], [1]]]),
        (b"P4 2 2\n\x80\x7f", [[[0], [1]], [[1], [0]]]),
        (b"P2\r\n# by hand\r\n2 1\r\n100\r\n 1 # low\r\n100\r\n\x1a", [[[0.01], [1]]]),
        (b"P3 1 1 1000 0 1 999\nP3 1 1 1 1 1 1", [[[0, 0.001, 0.999]]]),
        (b"P5 3 1 255\n\n #", [[[10 / 255], [32 / 255], [35 / 255]]]),
        (b"P5 2 1 #note\n3\n\1\3", [[[1 / 3], [1]]]),
        (b"P5 1 1 4095\n\1\2", [[[258 / 4095]]]),
        (b"P6 1 1 65535\n\0\1\1\0\xff\xff", [[[1 / 65535, 256 / 65535, 1]]]),
    ],
)
def test_values(tmp_path, data, expected):
    (tmp_path / "a").write_bytes(data)
    image = read_image(tmp_path / "a")
    assert image.shape == np.shape(expected)
    np.testing.assert_allclose(image, expected, rtol=0, atol=0.51 / 65535)


@pytest.mark.parametrize(
    "data",
    [
        b"P1 2 1 02",
        b"P2 2 1 9 1",
        b"P2 1 1 9 \n",
        b"P2 2 1 9 1 10",
        b"P2 2 1 9 1 -1",
        b"P5 0 1 255\n",
        b"P5 1 1 0\n\0",
        b"P5 1 1 65536\n\0\0",
        b"P6 9999 9999 255\n\0",
        b"P6 wide",
    ],
)
def test_malformed_files(tmp_path, data):
    (tmp_path / "a").write_bytes(data)
    with pytest.raises(InputError, match="PNM data is truncated or corrupt"):
        read_image(tmp_path / "a")
