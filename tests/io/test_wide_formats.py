"""The formats that texture sites ship, against what their own libraries write."""

import warnings

import imagecodecs
import numpy as np
import OpenEXR
import pytest
import tifffile
from PIL import Image

import frame_jax as fj

RAMP = np.dstack([np.add.outer(np.arange(12), k * np.arange(20)) for k in (1, 2, 3)]) / 80
BYTES = np.uint8(np.rint(255 * RAMP))
ENCODED = {
    "radiance": (imagecodecs.rgbe_encode(np.float32(40 * RAMP)), 40 * RAMP, 0.3),
    "jxl": (imagecodecs.jpegxl_encode(BYTES, lossless=True), BYTES / 255, 1e-7),
    "deep jxl": (imagecodecs.jpegxl_encode(np.uint16(65535 * RAMP), lossless=True), RAMP, 2e-5),
    "avif": (imagecodecs.avif_encode(BYTES, 100), RAMP, 0.01),
    "12-bit jpeg": (
        imagecodecs.jpeg8_encode(np.uint16(4095 * RAMP), 100, bitspersample=12),
        RAMP,
        0.03,
    ),
}


@pytest.mark.parametrize("name", ENCODED)
def test_a_file_gives_its_values_and_a_cut_one_is_refused(name, tmp_path):
    data, expected, tolerance = ENCODED[name]
    (tmp_path / "picture").write_bytes(data)
    np.testing.assert_allclose(fj.read_image(tmp_path / "picture"), expected, atol=tolerance)
    (tmp_path / "picture").write_bytes(data[: len(data) * 3 // 4])
    with pytest.raises(fj.InputError, match="truncated"):
        fj.read_image(tmp_path / "picture")


def test_an_exr_gives_its_channels_in_order(tmp_path):
    pixels = np.float16(np.dstack([9 * RAMP - 2, RAMP[..., 0]]))
    OpenEXR.File({}, {"RGBA": pixels}).write(str(tmp_path / "map.exr"))
    np.testing.assert_array_equal(fj.read_picture(tmp_path / "map.exr").numbers, pixels)


def test_a_dds_gives_its_values(tmp_path):
    Image.fromarray(BYTES).save(tmp_path / "map.dds")
    np.testing.assert_allclose(fj.read_image(tmp_path / "map.dds"), BYTES / 255, atol=1e-7)


@pytest.mark.parametrize("channels", [1, 2, 3, 4])
def test_exr_and_tga_are_written_without_loss(channels, tmp_path):
    rng = np.random.default_rng(channels)
    floats, whole = rng.normal(size=(5, 7, channels)), rng.integers(256, size=(5, 7, channels))
    for name, image in {"a.exr": 99 * floats, "a.tga": whole / 255}.items():
        fj.write_image(tmp_path / name, image)
        np.testing.assert_array_equal(fj.read_image(tmp_path / name), np.float32(image))
    fj.write_image(tmp_path / "a.exr", np.uint8(whole))
    np.testing.assert_allclose(fj.read_image(tmp_path / "a.exr"), whole / 255, atol=1e-7)


def test_a_tga_that_declares_no_alpha_has_none(tmp_path):
    Image.fromarray(np.dstack([BYTES, 0 * BYTES[..., 0]])).save(tmp_path / "a.tga")
    data = bytearray((tmp_path / "a.tga").read_bytes())
    data[17] &= 0xF0
    (tmp_path / "a.tga").write_bytes(data)
    np.testing.assert_allclose(fj.read_image(tmp_path / "a.tga"), BYTES / 255, atol=1e-7)


def test_pages_that_are_passed_over_are_counted(tmp_path):
    stack = np.random.default_rng(0).integers(256, size=(6, 20, 30), dtype=np.uint8)
    tifffile.imwrite(tmp_path / "stack.tif", stack)
    tifffile.imwrite(tmp_path / "movie.tif", np.stack([stack] * 2, 1), imagej=True)
    first, *others = map(Image.fromarray, stack)
    first.save(tmp_path / "movie.gif", save_all=True, append_images=others)
    for name in ("stack.tif", "movie.tif", "movie.gif"):
        with pytest.warns(UserWarning, match=f"{name}: only the first of its 6 "):
            np.testing.assert_allclose(fj.read_image(tmp_path / name)[..., 0] * 255, stack[0], 1e-6)
    tifffile.imwrite(tmp_path / "bands.tif", stack.transpose(1, 2, 0), photometric="minisblack")
    with warnings.catch_warnings(action="error"):
        assert fj.read_image(tmp_path / "bands.tif").shape == (20, 30, 6)


def test_values_that_clip_are_written_with_a_warning_unless_they_are_a_few_strays(tmp_path):
    ramp = np.linspace(0, 1, 1000).reshape(20, 50)
    for top in (217.5, 1 / 0.55, 1.05):
        with pytest.warns(UserWarning, match=f"values from 0 to {top:g}"):
            fj.write_image(tmp_path / "a.png", top * ramp)
    with warnings.catch_warnings(action="error"):
        fj.write_image(tmp_path / "a.png", 1.005 * ramp)


def test_the_channels_of_an_exr_layer_are_in_the_order_of_their_colours(tmp_path):
    names = ["View.Combined.R", "View.Combined.G", "View.Combined.B", "Depth.Z", "View.Combined.A"]
    planes = {name: np.full((4, 4), k, np.float32) for k, name in enumerate(names)}
    OpenEXR.File({}, planes).write(str(tmp_path / "a.exr"))
    picture = fj.read_picture(tmp_path / "a.exr")
    assert picture.pixels[0, 0].tolist() == [0, 1, 2, 3, 4] and picture.has_alpha


def test_only_a_jpeg_xl_of_several_frames_warns(tmp_path):
    (tmp_path / "one").write_bytes(imagecodecs.jpegxl_encode(BYTES))
    (tmp_path / "two").write_bytes(imagecodecs.jpegxl_encode(np.stack([BYTES, ~BYTES])))
    with warnings.catch_warnings(action="error"):
        fj.read_image(tmp_path / "one")
    with pytest.warns(UserWarning, match="first of its 2 pages"):
        fj.read_image(tmp_path / "two")
