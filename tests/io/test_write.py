import jax.numpy as jnp
import numpy as np
import png
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from PIL import Image

from frame_jax._plain.errors import InputError
from frame_jax.io.read import read_image, read_picture
from frame_jax.io.write import check_image_path, write_image

VALUES = np.random.default_rng(0).integers(2**16, size=(5, 7, 6), dtype=np.uint16)
BYTES = VALUES.astype(np.uint8)
SCALED = ["uint8", "uint16"]
LOSSLESS = {
    "png": (SCALED, [1, 2, 3, 4]),
    "pnm": (SCALED, [1, 3]),
    "bmp": (["uint8"], [1, 3]),
    "webp": (["uint8"], [3]),
    "tif": ([*SCALED, "int8", "int16", "int32", "uint32", "float32"], [1, 2, 3, 4, 5, 9]),
    "npy": ([*SCALED, "int16", "float32"], [1, 2, 3, 4, 5, 9]),
}


@pytest.mark.slow_after_first
@pytest.mark.parametrize("suffix", LOSSLESS)
@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(data=st.data())
def test_round_trip(tmp_path_factory, suffix, data):
    dtypes, channels = map(st.sampled_from, LOSSLESS[suffix])
    pixels = data.draw(arrays(dtypes, st.tuples(st.integers(1, 6), st.integers(1, 6), channels)))
    path = tmp_path_factory.getbasetemp() / f"Pavé usé.{suffix.upper()}"
    write_image(path, pixels)
    np.testing.assert_array_equal(read_picture(path).pixels, pixels, strict=True)
    image = read_image(path)
    write_image(path, image)
    np.testing.assert_array_equal(read_image(path), image)


@pytest.mark.parametrize("channels", [1, 2, 3, 4])
def test_pypng_reads_16_bits(tmp_path, channels):
    write_image(tmp_path / "a.png", VALUES[..., :channels].astype(">u2"))
    _, _, rows, info = png.Reader(bytes=(tmp_path / "a.png").read_bytes()).read()
    np.testing.assert_array_equal(list(rows), VALUES[..., :channels].reshape(5, -1))
    assert info["alpha"] == (channels % 2 == 0)


@pytest.mark.parametrize(
    ("suffix", "mode"),
    [
        *[(suffix, mode) for suffix in ("png", "tiff", "webp") for mode in ("LA", "RGBA")],
        *[(suffix, mode) for suffix in ("tiff", "webp", "bmp", "pnm") for mode in ("L", "RGB")],
    ],
)
def test_pillow_reads_8_bits(tmp_path, suffix, mode):
    pixels = BYTES[..., : len(mode)].copy()
    pixels[0, :, -1] = 0
    write_image(tmp_path / f"a.{suffix}", pixels)
    with Image.open(tmp_path / f"a.{suffix}") as image:
        assert image.mode == (mode.replace("L", "RGB") if suffix == "webp" else mode)
        np.testing.assert_array_equal(np.atleast_3d(image.convert(mode)), pixels)


def test_jpeg_keeps_colour_grain(tmp_path):
    write_image(tmp_path / "a.jpg", VALUES[..., :3])
    with Image.open(tmp_path / "a.jpg") as image:
        assert np.abs(np.asarray(image) - VALUES[..., :3] / 257).mean() < 5


@pytest.mark.parametrize(
    ("channels", "has_alpha", "extras"),
    [(4, None, (2,)), (4, False, (0, 0, 0)), (5, None, (0,) * 4), (3, True, (0, 2)), (1, True, ())],
)
def test_tiff_marks_alpha(tmp_path, channels, has_alpha, extras):
    write_image(tmp_path / "a.tif", VALUES[..., :channels], has_alpha=has_alpha)
    with tifffile.TiffFile(tmp_path / "a.tif") as tiff:
        assert [page.extrasamples for page in tiff.pages] == [extras]
    assert read_picture(tmp_path / "a.tif").has_alpha == (2 in extras)


@pytest.mark.parametrize(
    ("name", "image", "dtype", "expected"),
    [
        ("a.png", np.array([-0.2, 0.999, 0.003, 1e10]), None, np.uint8([0, 255, 1, 255])),
        ("a.png", np.float32([1 / 65535, 1]), None, np.uint16([1, 65535])),
        ("a.png", np.array([0.25, 2]), "uint16", np.uint16([16384, 65535])),
        ("a.png", np.array([True, False]), None, np.uint8([255, 0])),
        ("a.png", np.array([1, 0]), None, np.uint8([255, 0])),
        ("a.png", np.uint8([1, 255]), np.uint16, np.uint16([257, 65535])),
        ("a.bmp", np.uint16([128, 129, 65535]), None, np.uint8([0, 1, 255])),
        ("a.tif", np.array([-7.5, np.nan]), None, np.float32([-7.5, np.nan])),
        ("a.tif", np.array([0.1]), "float64", np.array([0.1])),
        ("a.tif", np.array([-4e4, -1.6, 4e4]), "int16", np.int16([-32768, -2, 32767])),
        ("a.npy", np.uint8([51]), "float32", np.float32([0.2])),
    ],
)
def test_conversions(tmp_path, name, image, dtype, expected):
    write_image(tmp_path / name, image[None], dtype=dtype)
    pixels = read_picture(tmp_path / name).pixels
    np.testing.assert_array_equal(pixels, expected[None, :, None], strict=True)


@pytest.mark.parametrize("dtype", [jnp.float32, jnp.bfloat16])
def test_jax_arrays(tmp_path, dtype):
    write_image(tmp_path / "a.pgm", jnp.array([[0, 0.25]], dtype))
    assert (tmp_path / "a.pgm").read_bytes() == b"P5\n2 1\n255\n\x00\x40"


@pytest.mark.parametrize(
    ("name", "image", "dtype", "cause"),
    [
        ("a.jpg", BYTES[..., :4], None, "4 channel"),
        ("a.bmp", BYTES[..., :2], None, "2 channel"),
        ("a.pgm", BYTES[..., :3], None, "3 channel"),
        ("a.png", BYTES, None, "6 channel"),
        ("a.png", [[np.nan]], None, "NaN"),
        ("a.tif", [[np.inf]], "int16", "infinite"),
        ("a.png", [[0, 200]], None, "cast them"),
        ("a.png", [[0.5]], "float32", "cannot hold float32"),
        ("a.jpg", [[0.5]], "uint16", "cannot hold uint16"),
        ("a.png", [[0.5]], "deep", "dtype is"),
        ("a.png", [0.5], None, "shape"),
        ("a.webp", np.zeros((1, 16384)), None, "at most 16383"),
        ("a.xyz", [[0.5]], None, "end the name"),
        ("a", [[0.5]], None, "no extension"),
    ],
)
def test_a_refusal_harms_nothing(tmp_path, name, image, dtype, cause):
    path = tmp_path / name
    path.write_bytes(b"old")
    with pytest.raises(InputError, match=cause) as caught:
        write_image(path, image, dtype=dtype)
    assert "\n" not in str(caught.value)
    assert path.read_bytes() == b"old" and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("name", "channels", "dtype", "value_range", "expected"),
    [
        ("a.PNG", 4, "uint16", None, "uint16"),
        ("a.png", 1, np.uint8, None, "uint8"),
        ("a.jpg", 3, "uint16", None, "uint8"),
        ("a.tif", 7, "float32", None, "float32"),
        ("a.tif", 1, "float16", None, "float16"),
        ("a.npy", 1, "int16", None, "int16"),
        ("a.png", 1, "float32", (0.1, 1), "uint16"),
        ("a.webp", 3, "float32", (0, 1), "uint8"),
    ],
)
def test_the_check_gives_a_type_that_can_be_written(
    tmp_path, name, channels, dtype, value_range, expected
):
    path = tmp_path / name
    assert check_image_path(path, channels, dtype, value_range=value_range) == expected
    assert not list(tmp_path.iterdir())
    write_image(path, np.zeros((2, 2, channels)), dtype=expected)


@pytest.mark.parametrize(
    ("name", "channels", "dtype", "value_range", "cause"),
    [
        ("a.jpg", 4, "uint8", None, "4 channel"),
        ("a.png", 1, "float32", None, "cannot hold float32"),
        ("a.png", 1, "float32", (0, 2.5), "from 0 to 2.5"),
        ("a.png", 1, "int16", (-9, 1), "cannot hold int16"),
        ("a.gif", 1, "uint8", None, "end the name"),
        ("absent/a.png", 1, "uint8", None, "folder does not exist"),
    ],
)
def test_the_check_refuses(tmp_path, name, channels, dtype, value_range, cause):
    with pytest.raises(InputError, match=cause):
        check_image_path(tmp_path / name, channels, dtype, value_range=value_range)
