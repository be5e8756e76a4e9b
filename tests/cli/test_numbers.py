"""A file's numbers, their meaning and their place come through every command unchanged."""

import csv
import dataclasses
import io
import os
from pathlib import Path

import imagecodecs
import jax
import numpy as np
import OpenEXR
import pytest
import tifffile
from PIL import Image
from scipy import ndimage

import frame_jax as fj
from frame_jax.cli import methods
from frame_jax.cli.commands import classify

RNG = np.random.default_rng(0)
FIELD = ndimage.gaussian_filter(RNG.normal(size=(16, 32, 32)), 1.5, mode="wrap")
FIELD /= FIELD.std()
GREY, TWO = np.uint8((128 + 35 * FIELD[0]).clip(1, 255)), FIELD > 0.5
THREE = np.digitize(FIELD[0], [-0.5, 0.6])
HOLE = np.pad(np.ones((6, 6), bool), [(10, 16), (14, 12)])
DISC = np.hypot(*(np.indices((32, 32)) - 15.5)) < 15
PLACE = [(33550, "d", 3, (30.0, 20.0, 0.0)), (33922, "d", 6, (0, 0, 0, 5e5, 4e6, 0))]
NO_DATA = (42113, "s", 0, "-9999")
TYPES = "bool", "u1", "u2", "u4", "u8", "i1", "i2", "i4", "i8", "f2", "f4", "f8"


@pytest.fixture
def ok(run, monkeypatch):
    """Runs a line. A Gaussian field, which is quick, stands for the method that keeps a model."""

    def fit_model(exemplars, *_):
        model = fj.mrf.fit_gaussian([*exemplars.images], valid=[*exemplars.valid])
        return dataclasses.replace(model, dtype=exemplars.dtype, metadata=exemplars.metadata), {}

    monkeypatch.setattr(methods, "fit_model", fit_model)
    Image.fromarray(GREY).save("grey.png")
    Image.fromarray(HOLE).save("hole.png")
    Image.fromarray(DISC).save("disc.png")

    def ok(line, status=0):
        found = run(*line.split())
        assert found[0] == status, found
        return found[1:]

    return ok


def same(found, expected):
    np.testing.assert_array_equal(found, expected, strict=True)


def fractions(out):
    rows = csv.DictReader(out.splitlines())
    return {(x["path"], x["phase"]): float(x["value"]) for x in rows if x["measure"] == "fraction"}


def random_numbers(rng, dtype, shape):
    """Values that use the last bits of the type, far from 0 in the wide ones."""
    dtype = np.dtype(dtype)
    if dtype.kind == "b":
        return rng.random(shape) < 0.4
    if dtype.kind == "f":
        return (rng.choice([0, 10.0**dtype.itemsize]) + rng.normal(size=shape)).astype(dtype)
    top, span = np.iinfo(dtype).max, rng.choice([3, 100]) * (1 + 9 * (dtype.itemsize > 1))
    return dtype.type(top) - rng.integers(span, size=shape).astype(dtype)


def cases(seed):
    """Every type in both polarities, each with some number of bands."""
    rng = np.random.default_rng(seed)
    return [
        (dtype, polarity, 1 if dtype == "bool" else int(rng.choice([1, 2, 3, 4, 5])))
        for dtype in TYPES
        for polarity in ("minisblack", "miniswhite")
    ]


@pytest.mark.slow
@pytest.mark.parametrize(("dtype", "polarity", "bands"), cases(0))
def test_a_picture_keeps_its_numbers_round_a_hole(ok, dtype, polarity, bands):
    numbers = random_numbers(np.random.default_rng(bands), dtype, (32, 32, bands)).squeeze()
    planar = "contig" if bands > 1 else None
    tifffile.imwrite("a.tif", numbers, photometric=polarity, planarconfig=planar)
    fj.write_image("copy.tif", fj.read_picture("a.tif"))
    ok("inpaint copy.tif --mask hole.png -o b.tif")
    new = tifffile.imread("b.tif")
    same(new[~HOLE], numbers[~HOLE])
    assert (new[HOLE] != numbers[HOLE]).any()
    assert numbers.min() <= np.sort(new[HOLE], axis=None)[18 * bands] <= numbers.max()
    assert new.min() > numbers.max() / 2 or new.dtype.kind == "f" or numbers.max() < 256
    with tifffile.TiffFile("b.tif") as tiff:
        assert tiff.pages.first.photometric.name == polarity.upper()


@pytest.mark.parametrize(("dtype", "polarity", "bands"), cases(1))
def test_a_stack_keeps_its_numbers_round_a_hole(ok, calls, dtype, polarity, bands):
    numbers = random_numbers(np.random.default_rng(bands), dtype, (9, 32, 32, bands)).squeeze()
    planar = "contig" if bands > 1 else None
    tifffile.imwrite("a.tif", numbers, photometric=polarity, planarconfig=planar)
    fj.write_volume("copy.tif", fj.read_volume("a.tif"))
    ok("volume copy.tif --slices 9 --known copy.tif --mask hole.png -o b.tif")
    new = tifffile.imread("b.tif")
    same(new[:, ~HOLE], numbers[:, ~HOLE])
    # The stand-in for the sampler fills with the first slice, through float32.
    error = abs(new[:, HOLE].astype(np.longdouble) - numbers[0, HOLE].astype(np.longdouble))
    assert error.max() <= (1e-6 if dtype == "f8" else 0)
    with tifffile.TiffFile("b.tif") as tiff:
        assert tiff.pages.first.photometric.name == polarity.upper()


@pytest.mark.parametrize("source", ["--exemplar facies.png", "--model facies.npz"])
@pytest.mark.parametrize(("dtype", "gap"), [("f4", np.nan), ("i2", -9999)])
@pytest.mark.parametrize("step", [1, 127])
def test_wells_keep_the_numbers_of_an_8_bit_training_image(ok, source, dtype, gap, step):
    Image.fromarray(facies := np.uint8(THREE * step)).save("facies.png")
    ok("fit facies.png -o facies.npz")
    tifffile.imwrite("wells.tif", np.where(HOLE, gap, facies.astype(dtype)), extratags=PLACE)
    ok(f"inpaint wells.tif {source} -o field.tif")
    field = tifffile.imread("field.tif")
    same(field[~HOLE], facies[~HOLE])
    assert field[HOLE].max() >= step
    assert fj.read_picture("field.tif").metadata.place is not None


def test_wells_are_a_palettes_numbers_but_0_and_1_are_black_and_white(ok):
    facies = Image.fromarray(np.uint8(THREE))
    facies.putpalette([200, 0, 0, 0, 90, 255, 30, 250, 0])
    facies.save("facies.png")
    tifffile.imwrite("wells.tif", np.where(HOLE, np.nan, np.float32(THREE)))
    ok("inpaint wells.tif --exemplar facies.png -o field.png")
    field = Image.open("field.png")
    same(np.asarray(field)[~HOLE], np.uint8(THREE)[~HOLE])
    assert field.getpalette()[:9] == facies.getpalette()[:9]

    Image.fromarray(TWO[0] * np.uint8(255)).save("two.png")
    tifffile.imwrite("wells.tif", np.where(HOLE, np.nan, np.float32(TWO[0])))
    ok("inpaint wells.tif --exemplar two.png -o field.tif")
    same(tifffile.imread("field.tif")[~HOLE], np.float32(TWO[0])[~HOLE])


def test_a_boolean_tiff_marks_its_true_pixels_as_a_mask_and_as_a_layout(ok):
    tifffile.imwrite("hole.tif", HOLE)
    ok("inpaint grey.png --mask hole.tif -o b.png")
    changed = np.asarray(Image.open("b.png")) != GREY
    assert not changed[~HOLE].any() and changed[HOLE].mean() > 0.8
    for read in (fj.read_image, fj.read_picture):
        same(np.asarray(fj.multiscale.layout_weights(read("hole.tif"), 2))[..., 1] > 0.5, HOLE)


@pytest.mark.slow
def test_a_boolean_slice_agrees_with_a_stack_and_with_a_png(ok, calls):
    tifffile.imwrite("bit.tif", TWO[0])
    tifffile.imwrite("stack.tif", TWO * np.uint8(255), photometric="miniswhite")
    Image.fromarray(TWO[0] * np.uint8(255)).save("two.png")
    ok("volume bit.tif --size 32 -o v.tif")
    same(tifffile.imread("v.tif")[0], TWO[0])
    same(fj.read_picture("bit.tif").pixels, fj.read_picture("v.tif").pixels)
    ok("volume --xy two.png --xz bit.tif --size 32 -o v.tif")
    same(calls.planes[0][0], calls.planes[1][0])
    out, err = ok("measure stack.tif bit.tif --exemplar two.png")
    found = fractions(out)
    assert not err and found["bit.tif", "1"] == found["two.png", "255"]
    assert found["stack.tif", "255"] == pytest.approx(TWO.mean(), abs=1e-5)


@pytest.mark.slow
def test_a_boolean_picture_is_filled_from_a_png_with_its_own_phases(ok):
    tifffile.imwrite("bit.tif", FIELD[0] > 1)
    Image.fromarray((FIELD[5] > 1) * np.uint8(255)).save("two.png")
    ok("extend bit.tif --size 96 --exemplar two.png -o b.tif")
    assert tifffile.imread("b.tif").mean() < 0.3


def test_fractions_follow_the_stored_numbers(ok, monkeypatch):
    seen = []
    monkeypatch.setattr(fj.api, "sample", lambda *x, options, **_: seen.append(options) or TWO[0])
    tifffile.imwrite("bit.tif", TWO[0])
    ok("synth bit.tif --fractions 0.9,0.1 -o b.tif")
    # True is shown as black, which is the model's lowest value.
    assert seen[0].fractions == (0.1, 0.9)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("command", ["inpaint --mask hole.png", "tile", "extend --size 40x44"])
def test_a_geotiff_keeps_its_heights_its_gaps_and_its_place(ok, command):
    heights = 1000 + 100 * FIELD[0]
    heights[20:23, 4:9] = -9999
    tifffile.imwrite("dem.tif", heights, extratags=[*PLACE, NO_DATA])
    ok(f"{command} dem.tif -o b.tif")
    top, left = (6, 4) if "extend" in command else (0, 0)
    new = tifffile.imread("b.tif")
    kept = np.pad(np.ones((26, 26), bool), 3) & ~HOLE
    same(new[top : top + 32, left : left + 32][kept], heights[kept])
    assert np.count_nonzero(new < 500) == 15
    with tifffile.TiffFile("b.tif") as tiff:
        tags = tiff.pages.first.tags
        assert tags[33922].value[3:5] == (5e5 - 30 * left, 4e6 + 20 * top)
        assert (tags[33550].value, tags[42113].value) == ((30, 20, 0), "-9999")


def test_a_sample_has_no_place(ok):
    tifffile.imwrite("dem.tif", 1000 + FIELD[0], extratags=PLACE)
    ok("synth dem.tif --method quilt -o b.tif")
    with tifffile.TiffFile("b.tif") as tiff:
        assert 33922 not in tiff.pages.first.tags and tiff.pages.first.dtype == "f8"


@pytest.mark.parametrize("line", ["extend --size 48", "synth --method quilt"])
def test_large_labels_stay_apart(ok, line):
    labels = np.int32(2**24 + 1 + 2 * THREE)
    tifffile.imwrite("big.tif", labels)
    ok(f"{line} big.tif -o b.tif")
    same(np.unique(tifffile.imread("b.tif")), np.unique(labels))
    with pytest.raises(fj.InputError, match="cannot tell the values"):
        fj.mrf.fit_gaussian(labels)


def test_casts_keep_labels_and_depth(ok):
    labels = np.uint8(np.stack([THREE] * 8))
    fj.write_volume("a.tif", labels / np.float32(255), dtype="int32")
    same(tifffile.imread("a.tif"), np.int32(labels))
    fj.write_volume("a.tif", np.float32(labels), dtype="uint8")
    same(tifffile.imread("a.tif"), labels)
    sample = np.float32(2048 + 500 * FIELD[0]) / 65535
    fj.write_image("a.png", sample)
    np.testing.assert_allclose(fj.read_image("a.png")[..., 0], sample, atol=1e-5)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("name", ["code.tif", "alpha.png", "nan.npy", "page.tif", "plug.tif"])
def test_measure_leaves_out_what_is_missing(ok, name):
    tifffile.imwrite("code.tif", np.int16(np.where(DISC, TWO[0], -9999)), extratags=[NO_DATA])
    Image.fromarray(np.uint8(np.dstack([TWO[0] & DISC, 255 * DISC]))).save("alpha.png")
    np.save("nan.npy", np.where(DISC, TWO[0], np.nan))
    with tifffile.TiffWriter("page.tif") as tiff:
        tiff.write(np.uint8(TWO[0] & DISC), metadata=None)
        tiff.write(DISC, photometric="mask", subfiletype=4, metadata=None)
    tifffile.imwrite("plug.tif", np.uint8([TWO[0] & DISC] * 8))
    out, err = ok(f"measure {name}" + " --specimen disc.png" * (name == "plug.tif"))
    share = TWO[0][DISC].mean()
    assert [*fractions(out).values()] == pytest.approx([1 - share, share], abs=1e-5)
    assert "left out" in err


def test_a_volume_learns_only_from_its_specimen(ok):
    tifffile.imwrite("plug.tif", np.uint8(np.where(DISC, TWO, 7)))
    ok("volume plug.tif --specimen disc.png --size 16 --effort 0.3 -o v.tif")
    assert tifffile.imread("v.tif").mean() == pytest.approx(TWO[:, DISC].mean(), abs=0.04)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    "line",
    [
        "synth {} --method quilt -o b.tif",
        "synth {} --method frame -o b.tif",
        "extend {} --size 80 -o b.tif",
        "material {} --method mixture -o new",
        "segment {} --regions 2 -o b.png",
        "shape {}",
        "search {} lib",
        "classify lib {} --method lbp",
        "defects {} --good lib/a -o new",
    ],
)
def test_what_lies_outside_a_specimen_changes_nothing(ok, line):
    texture = np.uint8(
        128 + 400 * ndimage.gaussian_filter(RNG.normal(size=(3, 72, 72)), (0, 2, 1)).clip(-0.3, 0.3)
    )
    inside = np.pad(np.ones((64, 64), bool), 4)
    Image.fromarray(inside).save("inside.png")
    for name, picture in zip("ab", (texture[1], texture[2].T), strict=True):
        Path("lib", name).mkdir(parents=True)
        Image.fromarray(picture).save(f"lib/{name}/x.png")
    results = []
    for surround in (0, 255):
        Image.fromarray(np.where(inside, texture[0], surround).astype("u1")).save("x.png")
        out, _ = ok(f"{line.format('x.png')} --specimen inside.png")
        files = [*Path().glob("b.*"), *Path().glob("new/*")]
        results.append((out, [fj.read_image(x) for x in sorted(files)]))
    if line.startswith("extend"):
        # The picture itself is kept, and only the model is learnt from the specimen.
        assert abs(results[0][1][0][:2].std() - results[1][1][0][:2].std()) < 0.1
    else:
        np.testing.assert_equal(*results)


def test_a_specimens_mask_is_checked_and_never_overwritten(ok):
    assert "32x32 but photo.png is 56x40" in ok("fit photo.png --specimen disc.png -o m.npz", 2)[1]
    assert "overwrite disc.png" in ok("synth grey.png --specimen disc.png -o disc.png", 2)[1]
    assert "given 2 times" in ok("shape grey.png --specimen disc.png --specimen hole.png", 2)[1]


@pytest.mark.slow
def test_gaps_stay_gaps_in_python(ok):
    tifffile.imwrite("a.tif", GREY * DISC, extratags=[(42113, "s", 0, "0")])
    same(np.isnan(fj.read_image("a.tif"))[..., 0], ~DISC)
    with pytest.warns(UserWarning, match="no data"):
        model = fj.mrf.fit_gaussian(fj.read_image("a.tif"))
    assert model.value_range[0] > 0
    fj.write_image("b.tif", fj.read_picture("a.tif"))
    same(fj.read_picture("b.tif").missing, ~DISC)
    fj.write_image("b.tif", np.ma.masked_array(GREY, ~DISC))
    same(fj.read_picture("b.tif").missing, ~DISC)
    with pytest.raises(fj.InputError, match="cannot mark"):
        fj.write_image("b.png", fj.read_picture("a.tif"))


@pytest.mark.slow
def test_a_cut_out_is_quilted_from_what_can_be_seen_and_a_plain_array_loses_nothing(ok):
    Image.fromarray(np.uint8(np.dstack([GREY * DISC, 255 * DISC]))).save("cut.png")
    assert fj.classic.quilt(jax.random.key(0), fj.read_image("cut.png"), (40, 40)).min() > 0
    bands = np.float32(np.dstack([GREY / 255, FIELD[0].clip(0, 1)]))
    np.testing.assert_allclose(fj.mrf.fit_gaussian(bands).mean, bands.mean(axis=(0, 1)), 1e-4)


@pytest.mark.slow
def test_inpaint_with_no_mask_fills_the_gaps(ok):
    tifffile.imwrite("a.tif", np.where(HOLE, np.nan, FIELD[0]))
    ok("inpaint a.tif -o b.tif")
    new = tifffile.imread("b.tif")
    same(new[~HOLE], FIELD[0][~HOLE])
    assert np.isfinite(new).all() and new[HOLE].std() > 0.1
    assert "--mask" in ok("inpaint grey.png -o b.png", 2)[1]


def test_phases_are_matched_between_types_and_named_in_full(ok):
    for dtype in ("u1", "u2"):
        Image.fromarray(THREE.astype(dtype)).save(f"{dtype}.png")
    assert not ok("measure u2.png --exemplar u1.png")[1]
    tifffile.imwrite("a.tif", np.int32([-1234567, -1234568, 5])[THREE])
    assert [x for _, x in fractions(ok("measure a.tif")[0])] == ["-1234568", "-1234567", "5"]


def exr(name, planes, **header):
    planes = {key: np.full((8, 8), value, "f4") for key, value in planes.items()}
    OpenEXR.File(header, planes).write(name)


@pytest.mark.parametrize(
    ("planes", "png"),
    [(dict.fromkeys("RGBA", 0.5), [255, 255, 255, 128]), (dict.fromkeys("RGB", 0.18), [118] * 3)],
)
def test_an_exrs_light_and_alpha_are_converted_both_ways(ok, planes, png):
    exr("a.exr", planes)
    fj.write_image("a.png", fj.read_picture("a.exr"), dtype="uint8")
    assert np.asarray(Image.open("a.png"))[0, 0].tolist() == png
    fj.write_image("b.exr", fj.read_picture("a.png"))
    (back,) = OpenEXR.File("b.exr").channels().values()
    np.testing.assert_allclose(back.pixels[0, 0], [*planes.values()], atol=0.003)


@pytest.mark.slow
def test_a_png_is_filled_from_an_exr_in_its_own_light(ok):
    Image.fromarray(np.dstack([GREY, GREY.T, GREY // 2])).save("a.png")
    fj.write_image("a.exr", fj.read_picture("a.png"))
    ok("fit a.exr -o m.npz")
    for source in ("--model m.npz", "--exemplar a.exr"):
        ok(f"extend a.png --size 96 {source} -o b.png")
        assert abs(fj.read_image("b.png").mean() - fj.read_image("a.png").mean()) < 0.03


def test_an_exr_keeps_its_data_its_names_and_its_window_or_is_refused(ok):
    corners = [tuple(np.int32(x).reshape(2, 2)) for x in ([20, 30, 27, 37], [0, 0, 63, 63])]
    exr("a.exr", {"R": 0.18, "G": 3}, dataWindow=corners[0], displayWindow=corners[1])
    fj.write_image("b.exr", fj.read_picture("a.exr"))
    new = OpenEXR.File("b.exr", separate_channels=True)
    assert {k: x.pixels[0, 0] for k, x in new.channels().items()} == {"R": np.float32(0.18), "G": 3}
    np.testing.assert_equal([new.header()[x] for x in ("dataWindow", "displayWindow")], corners)
    exr("height.exr", {"Y": 0.2})
    fj.write_image("height.png", fj.read_picture("height.exr"), dtype="uint8")
    assert np.asarray(Image.open("height.png"))[0, 0] == 51
    exr("chroma.exr", {"Y": 0.5, "RY": 0.2, "BY": -0.3})
    parts = [OpenEXR.Part({}, {"Y": np.ones((8, 8), "f4")}, name) for name in "ab"]
    OpenEXR.File(parts).write("parts.exr")
    for name, cause in (("chroma.exr", "luminance and chroma"), ("parts.exr", "several parts")):
        with pytest.raises(fj.InputError, match=cause):
            fj.read_image(name)


def dds(code, data):
    head = np.zeros(37, "<u4")
    head[[1, 2, 3, 4, 7, 19, 20, 27, 32, 33, 35]] = 124, 0x1007, 4, 4, 1, 32, 4, 0x1000, code, 3, 1
    head[[0, 21]] = np.frombuffer(b"DDS DX10", "<u4")
    Path("a.dds").write_bytes(head.tobytes() + data)
    return "a.dds"


def test_deep_files_are_read_in_full_or_refused_by_name(ok):
    deep = np.uint16(2048 + 500 * FIELD[0])
    avif = imagecodecs.avif_encode(np.dstack([deep] * 3), level=100, bitspersample=12)
    Path("a.avif").write_bytes(avif)
    np.testing.assert_allclose(fj.read_image("a.avif")[..., 1], deep / 4095, atol=2e-5)
    Path("a.jxl").write_bytes(imagecodecs.jpegxl_encode(deep * 4, bitspersample=14, lossless=True))
    with pytest.raises(fj.InputError, match="9 to 15 bits"):
        fj.read_image("a.jxl")
    with pytest.raises(fj.InputError, match="kind of DDS is not supported"):
        fj.read_image(dds(56, deep[:4, :4].tobytes()))
    # A BC6H block in the mode with two plain 10-bit ends, which are both 768.
    block = 3 + sum(768 << (5 + 10 * k) for k in range(6))
    half = np.uint16((768 * 64 + 32) * 31 // 64).view("f2")
    assert half > 100 and (fj.read_image(dds(95, block.to_bytes(16, "little"))) == half).all()


def test_a_saved_material_does_not_replace_its_maps(ok):
    Path("mat").mkdir()
    for name, image in (("rough", GREY), ("height", GREY.T)):
        Image.fromarray(image).save(f"mat/{name}.png")
    ok("material mat/rough.png mat/height.png --effort 0.3 -o new --save m.npz")
    assert "would overwrite mat/rough.png" in ok("material m.npz -o mat", 2)[1]
    ok("material m.npz --effort 0.3 -o new")


def test_search_quotes_names_and_ranks_whatever_becomes_of_its_index(ok, monkeypatch):
    Path("lib").mkdir()
    for name in ("a\rb.png", "c.png"):
        Image.fromarray(GREY if "b" in name else GREY.T).save(f"lib/{name}")
    out, _ = ok("search grey.png lib --index i.npz")
    rows = [*csv.reader(io.StringIO(out, newline=""))]
    assert [row[0] for row in rows] == ["path", "lib/a\rb.png", "lib/c.png"]
    Path("i.npz").chmod(0o444)
    monkeypatch.setattr(os, "access", lambda *_, **__: False)
    monkeypatch.setattr(classify, "save", lambda *_: pytest.fail("the index is complete"))
    assert ok("search grey.png lib --index i.npz") == (out, "")
    monkeypatch.setattr(classify, "save", fj.save)
    found, err = ok("search grey.png lib --index absent/i.npz")
    assert found == out and "index is not updated" in err


@pytest.mark.slow_after_first
@pytest.mark.parametrize(("exemplar", "init"), [("grey", "colour"), ("colour", "grey")])
def test_init_is_converted(ok, monkeypatch, exemplar, init):
    colour, seen = np.dstack([GREY, GREY.T, GREY // 2]), []
    Image.fromarray(colour).save("colour.png")
    monkeypatch.setattr(fj.api, "sample", lambda *x, init, **_: seen.append(init) or init)
    ok(f"synth {exemplar}.png --init {init}.png -o b.png")
    expected = colour.mean(axis=2, keepdims=True) if init == "colour" else np.dstack([GREY] * 3)
    np.testing.assert_allclose(255 * seen[0], expected, atol=1e-3)


@pytest.mark.parametrize("numbers", [TWO[0], np.uint8(THREE)])
def test_a_png_keeps_both_the_numbers_and_the_look_of_min_is_white(ok, numbers):
    tifffile.imwrite("a.tif", numbers, photometric="miniswhite")
    fj.write_image("a.png", fj.read_picture("a.tif"))
    same(np.asarray(Image.open("a.png")), np.uint8(numbers))
    same(fj.read_picture("a.png").pixels, fj.read_picture("a.tif").pixels)
    assert not ok("measure a.png --exemplar a.tif")[1]


def test_an_array_keeps_its_numbers_through_an_exr(ok):
    Image.fromarray(colour := np.dstack([GREY, GREY.T, GREY // 2])).save("a.png")
    fj.write_image("a.exr", fj.read_image("a.png"))
    fj.write_image("b.png", fj.read_image("a.exr"))
    same(np.asarray(Image.open("b.png")), colour)


def test_a_float_type_that_would_merge_numbers_is_refused(ok):
    planes = {"Y": np.float16(FIELD[0]), "id": np.uint32(2**30 + THREE)}
    OpenEXR.File({}, planes).write("ids.exr")
    for image in (1e8 + FIELD[0], np.int32(10**9 + THREE), fj.read_picture("ids.exr")):
        with pytest.raises(fj.InputError, match="would merge"):
            fj.write_image("a.exr", image)
    with pytest.raises(fj.InputError, match="would merge"):
        fj.write_volume("a.tif", 1e5 * FIELD, dtype="float16")
    OpenEXR.File({}, {"Y": np.float16(FIELD[0]), "id": np.uint32(THREE)}).write("ids.exr")
    fj.write_image("a.exr", fj.read_picture("ids.exr"))
    assert {*OpenEXR.File("a.exr", separate_channels=True).channels()} == {"Y", "id"}


def test_a_palettes_labels_never_merge_or_become_its_gap(ok):
    table = np.zeros((3, 256), "u2")
    table[0, 2:4] = 30_000, 65_535
    labels = np.uint8((THREE + 1) * DISC)
    tifffile.imwrite("a.tif", labels, colormap=table, extratags=[(42113, "s", 0, "0")])
    ok("synth a.tif --method quilt -o b.tif")
    assert {*tifffile.imread("b.tif").flat} == {1, 2, 3}
    tifffile.imwrite("a.tif", labels, colormap=table)
    assert "two labels in one colour" in ok("synth a.tif --method quilt -o b.tif", 2)[1]


def test_the_ends_of_a_type_are_phases_and_a_masked_volume_keeps_its_gaps(ok):
    tifffile.imwrite("a.tif", np.int16(np.where(TWO[0], 32767, -32768)))
    assert len(fractions(ok("measure a.tif")[0])) == 2
    fj.write_volume("a.tif", np.ma.masked_array(np.uint8(TWO), FIELD < -1))
    same(fj.read_volume("a.tif").missing, FIELD < -1)


@pytest.mark.parametrize("dtype", ["u1", "i4"])
def test_known_voxels_keep_their_own_files_type_and_tags(ok, calls, dtype):
    Image.fromarray(np.uint8(THREE)).save("a.png")
    known = np.where(DISC, THREE, 99).astype(dtype)[None].repeat(8, 0)
    tifffile.imwrite("k.tif", known, photometric="miniswhite", extratags=[(42113, "s", 0, "99")])
    ok("volume a.png --known k.tif --mask hole.png -o b.tif")
    same(tifffile.imread("b.tif"), known)
    assert fj.read_volume("b.tif").metadata.encoding == fj.read_volume("k.tif").metadata.encoding


def test_each_mention_of_a_file_has_its_own_specimen_and_none_is_empty(ok):
    Image.fromarray(TWO[0]).save("a.png")
    out, _ = ok("measure a.png a.png --specimen hole.png --specimen disc.png")
    assert fractions(out)["a.png", "1"] == pytest.approx(TWO[0][DISC].mean(), abs=1e-5)
    Image.fromarray(HOLE & ~HOLE).save("black.png")
    assert "is empty" in ok("volume a.png --specimen black.png -o b.tif", 2)[1]


@pytest.mark.slow
def test_a_model_of_large_labels_refuses_other_numbers(ok):
    tifffile.imwrite("big.tif", np.int32(10**9 + THREE))
    ok("fit big.tif -o m.npz")
    ok("inpaint big.tif --mask hole.png --model m.npz -o b.tif")
    assert {*tifffile.imread("b.tif").flat} == {10**9, 10**9 + 1, 10**9 + 2}
    assert "large int32" in ok("inpaint grey.png --mask hole.png --model m.npz -o b.tif", 2)[1]
