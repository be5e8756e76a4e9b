import struct

import numpy as np
import pytest
import tifffile
from PIL import Image

from frame_jax._plain.errors import InputError
from frame_jax.io.read import read_image, read_picture

VALUES = np.random.default_rng(0).integers(2**16, size=(19, 21, 6), dtype=np.uint16)
BYTES = VALUES.astype(np.uint8)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.tif"


def reread(path, array, **options):
    tifffile.imwrite(path, array, **options)
    return read_picture(path)


def by_hand(path, data, tags):
    """A one-strip file whose tags hold one or two 16-bit values each."""
    tags = {273: [8], 279: [len(data)], **tags}
    entries = [struct.pack("<HHIHH", c, 3, len(v), *[*v, 0][:2]) for c, v in sorted(tags.items())]
    head = struct.pack("<2sHI", b"II", 42, 8 + len(data))
    path.write_bytes(head + data + struct.pack("<H", len(tags)) + b"".join(entries) + bytes(4))
    return path


@pytest.mark.parametrize("dtype", ["uint8", "uint16", "int16", "uint32", "float16", "float64"])
@pytest.mark.parametrize(
    "options",
    [
        {"byteorder": ">"},
        {"bigtiff": True},
        {"compression": "lzw", "predictor": True, "rowsperstrip": 4},
        {"compression": "zlib", "tile": (16, 16)},
        {"planarconfig": "separate"},
    ],
    ids=str,
)
def test_layouts(path, dtype, options):
    pixels = (VALUES[..., :3] // 2).astype(dtype)
    stored = pixels.transpose(2, 0, 1) if "planarconfig" in options else pixels
    picture = reread(path, stored, photometric="rgb", **options)
    np.testing.assert_array_equal(picture.pixels, pixels, strict=True)


@pytest.mark.parametrize(
    ("bits", "data", "levels"),
    [(1, b"\x40\0", [0, 1]), (2, b"\x60\0", [1, 2]), (12, b"\x00\x1f\xff\0", [1, 4095])],
)
@pytest.mark.parametrize("photometric", [0, 1])
def test_odd_depths_and_min_is_white(path, bits, data, levels, photometric):
    by_hand(path, data, {256: [2], 257: [1], 258: [bits], 262: [photometric]})
    grey = np.divide(levels, 2**bits - 1)
    np.testing.assert_allclose(read_image(path).flat, grey if photometric else 1 - grey, atol=1e-5)


@pytest.mark.parametrize("compression", ["group3", "group4", "packbits"])
def test_bitmaps_from_libtiff(path, compression):
    bits = BYTES[..., 0] > 127
    Image.fromarray(bits).save(path, compression=compression)
    np.testing.assert_array_equal(read_image(path)[..., 0], bits)


@pytest.mark.parametrize(
    ("channels", "axes", "options"),
    [
        (6, "YXC", {"photometric": "minisblack", "planarconfig": "contig"}),
        (4, "YXC", {"photometric": "rgb", "extrasamples": ["unspecified"]}),
        (2, "YXC", {}),
        (5, "YXC", {}),
        (1, "YXC", {}),
        (4, "CYX", {"imagej": True}),
        (2, "CYX", {"ome": True, "metadata": {"axes": "CYX"}}),
    ],
)
def test_channels_that_are_not_colour(path, channels, axes, options):
    pixels = VALUES[..., :channels]
    picture = reread(path, pixels if axes == "YXC" else pixels.transpose(2, 0, 1), **options)
    np.testing.assert_array_equal(picture.pixels, pixels)
    assert not picture.has_alpha


def test_a_stack_gives_its_first_page(path):
    with pytest.warns(UserWarning, match="first of its 6"):
        picture = reread(path, VALUES.transpose(2, 0, 1))
    np.testing.assert_array_equal(picture.pixels, VALUES[..., :1])


def test_a_preview_is_skipped(path):
    tifffile.imwrite(path, BYTES[:2, :2, :3], subfiletype=1)
    with pytest.raises(InputError, match="preview"):
        read_image(path)
    np.testing.assert_array_equal(reread(path, BYTES[..., :3], append=True).pixels, BYTES[..., :3])


@pytest.mark.parametrize(
    ("dtype", "photometric", "extras", "stored", "expected"),
    [
        ("u1", "rgb", [1], [10, 20, 60, 51], [50, 100, 255, 51]),
        ("u1", "rgb", [1], [10, 20, 60, 0], [10, 20, 60, 0]),
        ("u2", "minisblack", [1], [100, 13107], [500, 13107]),
        ("f4", "minisblack", [1], [3, 0.5], [6, 0.5]),
        ("u1", "miniswhite", [2], [10, 20], [245, 20]),
        ("u1", "rgb", [2, 0], [1, 2, 3, 4, 5], [1, 2, 3, 5, 4]),
        ("u1", "separated", [2], [255, 0, 102, 51, 9], [0, 204, 122, 9]),
        ("u2", "separated", [], [65535, 0, 26214, 13107], [0, 52428, 31457]),
        ("f4", "separated", [], [1, 0, 0.5, 0.25], [0, 0.75, 0.375]),
    ],
)
def test_alpha_and_inks(path, dtype, photometric, extras, stored, expected):
    options = {"photometric": photometric, "extrasamples": extras, "planarconfig": "contig"}
    picture = reread(path, np.array([[stored]], dtype), **options)
    np.testing.assert_array_equal(picture.pixels, np.array([[expected]], dtype), strict=True)
    assert picture.has_alpha == bool(extras)


def test_rgba_without_the_tag_for_alpha(path):
    by_hand(path, bytes(4), {256: [1], 257: [1], 258: [8], 262: [2], 277: [4]})
    assert read_picture(path).has_alpha


@pytest.mark.parametrize("factor", [1, 256, 257, 255])
def test_palettes(path, factor):
    colours = np.random.default_rng(1).integers(256, size=(3, 256), dtype=np.uint16)
    picture = reread(path, BYTES[..., 0], photometric="palette", colormap=colours * factor)
    expected = colours * factor if factor == 255 else colours.astype(np.uint8)
    np.testing.assert_array_equal(picture.pixels, expected.T[BYTES[..., 0]], strict=True)


@pytest.mark.parametrize("compression", ["tiff_lzw", "jpeg"])
def test_ycbcr_agrees_with_libtiff(path, compression):
    Image.fromarray(BYTES[..., :3]).convert("YCbCr").save(path, compression=compression)
    with Image.open(path) as image:
        np.testing.assert_allclose(read_picture(path).pixels, np.int16(image), atol=1)


def test_subsampled_ycbcr(path):
    blocks = bytes([10, 20, 30, 40, 128, 128, 100, 0, 110, 0, 128, 178])
    by_hand(path, blocks, {256: [3], 257: [2], 258: [8], 262: [6], 277: [3], 530: [2, 2]})
    expected = [[[10] * 3, [20] * 3, [170, 64, 100]], [[30] * 3, [40] * 3, [180, 74, 110]]]
    assert read_picture(path).pixels.tolist() == expected


@pytest.mark.parametrize(
    ("tags", "cause"),
    [
        ({262: [8], 277: [3]}, "colour space, CIELAB"),
        ({259: [32809]}, "compression, THUNDERSCAN"),
        ({258: [64], 339: [6]}, "real numbers"),
        ({256: [65535], 257: [65535]}, "too large"),
        ({257: [2], 278: [1]}, "truncated"),
    ],
)
def test_refusals_name_the_cause(path, tags, cause):
    by_hand(path, bytes(8), {256: [1], 257: [1], 258: [8], 262: [1], **tags})
    with pytest.raises(InputError, match=cause):
        read_image(path)
