import os
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
import tifffile
from PIL import Image

import frame_jax as fj

LABELS = np.random.default_rng(0).integers(3, size=(6, 7, 9)).astype(np.uint8)
COLOURS = np.random.default_rng(1).integers(256, size=(6, 7, 9, 3)).astype(np.uint8)
TYPES = "bool", "u1", "u2", "u4", "u8", "i1", "i2", "i4", "i8", "f2", "f4", "f8"


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def stored(path):
    return np.load(path) if path.endswith(".npy") else tifffile.imread(path)


def assert_same(found, expected):
    np.testing.assert_array_equal(found, expected, strict=True)


@pytest.mark.parametrize("path", ["v.tif", "v.npy"])
@pytest.mark.parametrize("dtype", TYPES)
def test_labels_come_back_from_the_floats_of_a_sample(path, dtype):
    labels = LABELS.astype(dtype)
    white = {"u1": 255, "u2": 65535}.get(dtype, 1)
    fj.write_volume(path, jnp.asarray(labels[..., None].astype("f4") / white), dtype=dtype)
    assert_same(stored(path), labels)
    volume = fj.read_volume(path)
    assert_same(volume.voxels, labels[..., None])
    assert (volume.voxel_size, volume.unit) == (None, None)


@pytest.mark.parametrize("path", ["v.tif", "v.npy"])
@pytest.mark.parametrize("dtype", ["u1", "i4"])
@pytest.mark.parametrize("channels", [1, 2, 3, 4, 6])
@pytest.mark.parametrize(
    "shape", [(3, 5, 4), (4, 3, 3), (1, 5, 6), (5, 1, 6), (5, 6, 1), (1, 1, 1)]
)
def test_no_side_is_taken_for_channels(path, dtype, channels, shape):
    voxels = np.random.default_rng(0).integers(200, size=(*shape, channels)).astype(dtype)
    fj.write_volume(path, voxels)
    assert_same(stored(path), voxels[..., 0] if channels == 1 else voxels)
    assert_same(fj.read_volume(path).voxels, voxels)
    # tifffile puts a volume that is one value wide on a single page.
    if path == "v.tif" and shape[2] * channels > 1:
        with tifffile.TiffFile(path) as tiff:
            assert len(tiff.pages) == shape[0]


def test_floats_are_stored_as_a_picture_is():
    values = np.random.default_rng(0).uniform(-0.002, 1.002, (5, 7, 9)).astype("f4")
    fj.write_volume("v.tif", values, dtype="uint16")
    fj.write_image("flat.tif", values.reshape(35, 9), dtype="uint16")
    assert_same(tifffile.imread("v.tif").reshape(35, 9), tifffile.imread("flat.tif"))


def test_integers_keep_their_numbers_in_another_type():
    fj.write_volume("v.tif", LABELS.astype("i8"), dtype="uint8")
    assert_same(tifffile.imread("v.tif"), LABELS)
    fj.write_volume("v.tif", LABELS, dtype="int32")
    assert_same(tifffile.imread("v.tif"), LABELS.astype("i4"))


def test_imagej_finds_the_voxel_size():
    fj.write_volume("v.tif", LABELS, voxel_size=(2.5, 0.5, 0.25), unit="\u00b5m")
    with tifffile.TiffFile("v.tif") as tiff:
        notes = tiff.imagej_metadata
        assert (notes["slices"], notes["spacing"], notes["unit"]) == (6, 2.5, r"\u00B5m")
        assert tiff.pages.first.resolution == (4, 2)


@pytest.mark.parametrize("dtype", ["u1", "i8", "bool"])
@pytest.mark.parametrize("unit", ["nm", "\u00b5m", None])
@pytest.mark.parametrize("size", [(0.3, 5.345, 1.1e-7), (1.0, 1.0, 1.0)])
@pytest.mark.filterwarnings("error::UserWarning")
def test_a_copy_keeps_the_voxel_size(dtype, unit, size):
    fj.write_volume("v.tif", LABELS.astype(dtype), voxel_size=size, unit=unit)
    fj.write_volume("copy.tif", fj.read_volume("v.tif"))
    copy = fj.read_volume("copy.tif")
    assert (copy.voxel_size, copy.unit) == (size, unit)


def test_npy_warns_that_it_loses_the_voxel_size():
    with pytest.warns(UserWarning, match="cannot record the voxel size"):
        fj.write_volume("v.npy", LABELS, voxel_size=2)


OME = {"axes": "ZYX", "PhysicalSizeX": 0.5, "PhysicalSizeY": 0.25, "PhysicalSizeZ": 2000}


@pytest.mark.parametrize(
    ("arguments", "size", "unit"),
    [
        ({}, None, None),
        ({"imagej": True}, None, None),
        ({"ome": True, "metadata": {"axes": "ZYX"}}, None, None),
        ({"ome": True, "metadata": OME | {"PhysicalSizeZUnit": "nm"}}, (2, 0.25, 0.5), "\u00b5m"),
        (
            {"imagej": True, "resolution": (2, 4), "metadata": {"spacing": 3, "unit": "micron"}},
            (3, 0.25, 0.5),
            "micron",
        ),
        ({"imagej": True, "resolution": (2, 2), "metadata": {"unit": "nm"}}, (1, 0.5, 0.5), "nm"),
        ({"imagej": True, "metadata": {"spacing": 0, "unit": "nm"}}, None, None),
        ({"imagej": True, "truncate": True, "metadata": {"axes": "ZYX"}}, None, None),
        ({"resolution": (5000, 2500), "resolutionunit": "centimeter"}, (2, 4, 2), "um"),
        ({"resolution": (72, 72)}, None, None),
        ({"metadata": None, "compression": "lzw", "bigtiff": True}, None, None),
    ],
)
def test_the_stacks_of_other_programs(arguments, size, unit):
    tifffile.imwrite("v.tif", LABELS, **arguments)
    volume = fj.read_volume("v.tif")
    assert_same(volume.voxels, LABELS[..., None])
    assert (volume.voxel_size, volume.unit) == (size, unit)


def test_stacks_that_were_written_page_by_page():
    for page in LABELS:
        tifffile.imwrite("appended.tif", page, append=True)
    first, *others = (Image.fromarray(page).convert("P") for page in LABELS)
    first.save("palette.tif", save_all=True, append_images=others)
    for path in ("appended.tif", "palette.tif"):
        assert_same(fj.read_volume(path).voxels, LABELS[..., None])


def test_channels_come_last_wherever_they_were_stored():
    planar = np.moveaxis(COLOURS, 3, 1)
    tifffile.imwrite("rgb.tif", COLOURS)
    tifffile.imwrite("planes.tif", planar, photometric="rgb", planarconfig="separate")
    tifffile.imwrite("hyperstack.tif", planar, imagej=True, metadata={"axes": "ZCYX"})
    for path in ("rgb.tif", "planes.tif", "hyperstack.tif"):
        assert_same(fj.read_volume(path).voxels, COLOURS)
    for channels in (1, 2):
        tifffile.imwrite("array.tif", COLOURS[..., :channels])
        assert_same(fj.read_volume("array.tif").voxels, COLOURS[..., :channels])


def test_the_other_byte_order():
    np.save("v.npy", np.asfortranarray(LABELS.astype(">u2")))
    tifffile.imwrite("v.tif", LABELS.astype("u2"), byteorder=">")
    for path in ("v.npy", "v.tif"):
        assert_same(fj.read_volume(path).voxels, LABELS.astype("u2")[..., None])


def test_a_picture_has_a_depth_of_one():
    Image.fromarray(COLOURS[0]).save("p.png", dpi=(2540, 1270))
    tifffile.imwrite("p.tif", LABELS[0], imagej=True, resolution=(4, 4), metadata={"unit": "nm"})
    np.save("p.npy", LABELS[0] > 0)
    png, tiff, npy = map(fj.read_volume, ("p.png", "p.tif", "p.npy"))
    assert_same(png.voxels, COLOURS[:1])
    assert_same(tiff.voxels, LABELS[:1, ..., None])
    assert_same(npy.voxels, LABELS[:1, ..., None] > 0)
    assert (png.voxel_size, png.unit) == ((10, 20, 10), "um")
    assert (tiff.voxel_size, tiff.unit) == ((0.25, 0.25, 0.25), "nm")


@pytest.mark.parametrize("arguments", [{}, {"compression": "zlib"}, {"imagej": True}, None])
def test_a_cut_file_is_never_read_as_a_smaller_volume(arguments):
    path = Path("v.npy" if arguments is None else "v.tif")
    np.save(path, LABELS) if arguments is None else tifffile.imwrite(path, LABELS, **arguments)
    whole = path.read_bytes()
    for length in range(8, len(whole), 23):
        path.write_bytes(whole[:length])
        try:
            assert_same(fj.read_volume(path).voxels, LABELS[..., None])
        except fj.InputError as error:
            assert "truncated or corrupt" in str(error)


def test_files_that_hold_no_volume_are_refused_in_a_line():
    np.save("line.npy", np.zeros(5))
    np.save("complex.npy", np.zeros((2, 2, 2), complex))
    np.save("objects.npy", np.zeros((2, 2, 2), object))
    with Path("huge.npy").open("wb") as file:
        header = {"descr": "|u1", "fortran_order": False, "shape": (4096,) * 3}
        np.lib.format.write_array_header_1_0(file, header)
    tifffile.imwrite("time.tif", np.stack([LABELS] * 2), imagej=True, metadata={"axes": "TZYX"})
    for page in (LABELS[0], LABELS[1, :5]):
        tifffile.imwrite("ragged.tif", page, append=True)
    Path("text.tif").write_text("no picture")
    causes = {
        "line.npy": r"shape \(5,\)",
        "complex.npy": "real numbers",
        "objects.npy": "real numbers",
        "huge.npy": "limit of 8 GiB",
        "time.tif": "axes TZYX",
        "ragged.tif": "not one stack",
        "text.tif": "known format",
        "absent.tif": "no such file",
    }
    for path, cause in causes.items():
        with pytest.raises(fj.InputError, match=f"^cannot read {path}: .*{cause}.*$"):
            fj.read_volume(path)


@pytest.mark.parametrize(
    ("path", "volume", "arguments", "cause"),
    [
        ("v.png", LABELS, {}, "holds no volume"),
        ("absent/v.tif", LABELS, {}, "folder does not exist"),
        ("v.tif", LABELS[0], {}, r"shape \(7, 9\)"),
        ("v.tif", LABELS * 1j, {}, "real numbers"),
        ("v.tif", LABELS, {"dtype": "complex64"}, "dtype is"),
        ("v.tif", LABELS, {"dtype": "nonsense"}, "dtype is"),
        ("v.tif", LABELS, {"dtype": bool}, "cannot hold values from 0 to 2"),
        ("v.tif", -LABELS.astype(int), {"dtype": "uint8"}, "cannot hold values from -2 to 0"),
        ("v.tif", LABELS * np.nan, {"dtype": "uint8"}, "NaN"),
        ("v.tif", COLOURS > 9, {}, "one channel only"),
        ("v.tif", LABELS, {"voxel_size": (1, 2)}, "one number, or three"),
        ("v.tif", LABELS, {"voxel_size": -1}, "above 0"),
        ("v.tif", LABELS, {"voxel_size": 1e-10}, "another unit"),
        ("v.tif", LABELS, {"voxel_size": 1, "unit": "a\nb"}, "the unit is"),
        ("v.tif", LABELS, {"unit": "um"}, "give both"),
    ],
)
def test_a_refusal_leaves_the_old_file(path, volume, arguments, cause):
    Path("v.tif").write_bytes(b"old")
    with pytest.raises(fj.InputError, match=cause):
        fj.write_volume(path, volume, **arguments)
    assert ([*map(os.fspath, Path().iterdir())], Path("v.tif").read_bytes()) == (["v.tif"], b"old")
