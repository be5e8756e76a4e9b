"""What reading does for every format: paths, detection, orientation and damaged files."""

import io
import os
import struct
import warnings

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps

from frame_jax._plain.errors import InputError
from frame_jax.io.read import read_image, read_picture

RGBA = np.random.default_rng(0).integers(256, size=(5, 7, 4), dtype=np.uint8)
RGB = RGBA[..., :3]


def encoded(image, format, **options):
    buffer = io.BytesIO()
    if format == "NPY":
        np.save(buffer, image)
    elif format == "tifffile":
        tifffile.imwrite(buffer, image, **options)
    else:
        image = image if isinstance(image, Image.Image) else Image.fromarray(image)
        image.save(buffer, format, lossless=True, exact=True, **options)
    return buffer.getvalue()


def refusal(path, cause):
    with pytest.raises(InputError, match=cause) as caught:
        read_image(path)
    assert str(path) in str(caught.value)
    assert "; " in str(caught.value) and "\n" not in str(caught.value)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "Pavé usé.JPG"


@pytest.fixture(autouse=True)
def silence(capfd, caplog):
    with warnings.catch_warnings(record=True, action="always") as caught:
        yield
    assert not caught and not caplog.get_records("call") and not capfd.readouterr().err


@pytest.mark.parametrize("format", ["PNG", "TIFF", "WEBP", "BMP", "TGA", "PPM", "GIF", "NPY"])
def test_the_content_decides_the_format(path, format):
    path.write_bytes(encoded(RGB, format))
    picture, image = read_picture(path), read_image(str(path))
    np.testing.assert_array_equal(picture.pixels, RGB, strict=True)
    np.testing.assert_array_equal(image, RGB / np.float32(255), strict=True)
    assert not picture.has_alpha and picture.pixels.flags.writeable


@pytest.mark.parametrize("format", ["PNG", "TIFF", "WEBP", "TGA"])
def test_alpha_keeps_hidden_colour(path, format):
    pixels = RGBA.copy()
    pixels[:2, :, 3] = 0
    path.write_bytes(encoded(pixels, format))
    np.testing.assert_array_equal(read_picture(path).pixels, pixels)
    assert read_picture(path).has_alpha


def test_the_home_folder(path, monkeypatch):
    monkeypatch.setenv("HOME", str(path.parent))
    path.write_bytes(encoded(RGB, "PNG"))
    assert read_image(f"~/{path.name}").shape == RGB.shape


def test_a_pipe():
    reader, writer = os.pipe()
    with os.fdopen(reader), os.fdopen(writer, "wb") as file:
        file.write(encoded(RGB, "TIFF"))
        file.close()
        np.testing.assert_array_equal(read_picture(f"/dev/fd/{reader}").pixels, RGB)


@pytest.mark.parametrize("orientation", range(10))
@pytest.mark.parametrize("format", ["JPEG", "PNG", "WEBP", "TIFF"])
def test_orientation(path, format, orientation):
    stored = Image.open(io.BytesIO(encoded(RGB, "JPEG" if format == "JPEG" else "PNG")))
    stored.getexif()[274] = orientation
    if format == "TIFF":
        path.write_bytes(encoded(RGB, "tifffile", extratags=[(274, "H", 1, orientation)]))
    else:
        path.write_bytes(encoded(RGB, format, exif=stored.getexif()))
    np.testing.assert_array_equal(read_picture(path).pixels, ImageOps.exif_transpose(stored))


@pytest.mark.parametrize("block", [b"junk", b"II*\0\x08\0\0\0\x09\0\x12\x01"])
@pytest.mark.parametrize("format", ["JPEG", "PNG", "WEBP"])
def test_broken_exif_is_ignored(path, format, block):
    path.write_bytes(encoded(RGB, format, exif=b"Exif\0\0" + block))
    assert read_image(path).shape == RGB.shape


def test_cmyk_jpeg(path):
    path.write_bytes(encoded(Image.new("CMYK", (8, 8), (255, 0, 102, 51)), "JPEG", quality=100))
    picture = read_picture(path)
    np.testing.assert_allclose(picture.pixels[0, 0], [0, 204, 122], atol=1)
    assert not picture.has_alpha


@pytest.mark.parametrize("format", ["GIF", "BMP", "TGA", "PNG", "TIFF"])
@pytest.mark.parametrize("greys", [[200, 10, 77], [0, 255], [0, 1, 2]])
def test_a_grey_palette_gives_one_channel(path, format, greys):
    indices = RGB[..., 0] % len(greys)
    image = Image.fromarray(indices)
    image.putpalette(np.repeat(greys, 3).tolist())
    path.write_bytes(encoded(image, format))
    np.testing.assert_array_equal(read_picture(path).pixels, np.take(greys, indices)[..., None])


def test_gif_gives_its_first_frame_with_transparency(path):
    frames = [Image.fromarray(np.uint8(row)) for row in ([[0, 1]], [[1, 1]])]
    for frame in frames:
        frame.putpalette([255, 0, 0, 0, 0, 255])
    options = {"save_all": True, "append_images": frames[1:], "transparency": 0}
    path.write_bytes(encoded(frames[0], "GIF", **options))
    with pytest.warns(UserWarning, match="first of its 2"):
        picture = read_picture(path)
    assert picture.pixels.tolist() == [[[255, 0, 0, 0], [0, 0, 255, 255]]]
    assert picture.has_alpha


@pytest.mark.parametrize(
    ("array", "expected"),
    [
        (np.array([[-3.5, np.nan, np.inf, 1e300]]), [-3.5, np.nan, np.inf, np.nan]),
        (np.array([[0, 13107, 65535]], ">u2"), [0, 0.2, 1]),
        (np.array([[-5, 0, 300]], np.int16), [-5, 0, 300]),
        (np.array([[True, False, True]]), [1, 0, 1]),
    ],
)
def test_npy_values(path, array, expected):
    path.write_bytes(encoded(array, "NPY"))
    assert read_picture(path).pixels.dtype.isnative
    np.testing.assert_array_equal(read_image(path), np.float32(expected)[None, :, None])


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "empty"),
        (b"<html>Not found</html>", "not an image"),
        (b"BMW,Audi,Fiat\n1,2,3\n4,5,6\n", "not an image"),
        (encoded(np.array([[{}]]), "NPY"), "Python objects"),
        (encoded(np.zeros((2, 2), complex), "NPY"), "real numbers"),
        (encoded(np.zeros(4), "NPY"), "shape"),
        (encoded(np.zeros((0, 4)), "NPY"), "shape"),
        (
            b"GIF89a" + struct.pack("<HH3xc4xHHx", *[65535] * 2, b",", 1, 1) + b"\2",
            "200 megapixels",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_files_that_are_not_pictures(path, data, cause):
    path.write_bytes(data)
    refusal(path, cause)


def test_paths_that_are_not_files(path):
    refusal(path, "no such file")
    refusal(path.parent, "directory")
    refusal(path.parent / ("x" * 300), "too long")


@pytest.mark.parametrize(
    ("image", "format", "options"),
    [
        *[(RGB, name, {}) for name in ("PNG", "JPEG", "WEBP", "GIF", "BMP", "TGA", "PPM", "NPY")],
        (RGB, "TIFF", {}),
        (RGB, "TIFF", {"compression": "tiff_lzw"}),
        (RGB, "TIFF", {"compression": "jpeg"}),
        (RGB, "tifffile", {"compression": "packbits", "rowsperstrip": 2}),
        (RGBA[..., :2], "tifffile", {}),
        (RGBA[..., :2], "tifffile", {"compression": "zlib"}),
        (RGB.transpose(2, 0, 1), "tifffile", {"imagej": True}),
        (RGB.transpose(2, 0, 1), "tifffile", {"imagej": True, "compression": "zlib"}),
    ],
)
def test_a_truncated_file_is_refused_unless_every_pixel_survives(path, image, format, options):
    data = encoded(image, format, **options)
    path.write_bytes(data)
    whole = read_image(path)
    for length in range(len(data) - 1, 0, -5):
        path.write_bytes(data[:length])
        try:
            np.testing.assert_array_equal(read_image(path), whole, f"{length} bytes", strict=True)
        except InputError:
            refusal(path, "truncated|not an image")
