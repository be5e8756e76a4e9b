"""A picture in each common form, through every command: the same answer, or a stated message."""

import json
import shutil
from pathlib import Path

import imagecodecs
import jax
import numpy as np
import pytest
import references
import tifffile
from PIL import Image

import frame_jax as fj
from frame_jax.cli import main

GREY = np.uint8(255 * references.stripes((64, 64)).clip(0, 1))
COLOUR = np.dstack([GREY, GREY // 2 + 60, 200 - GREY // 3])
RGB_PROFILE, GREY_PROFILE = (bytes(imagecodecs.cms_profile(x)) for x in ("adobergb", "gray"))


def with_palette(path):
    image = Image.fromarray(255 - GREY)
    image.putpalette(np.arange(255, -1, -1, dtype="u1").repeat(3).tobytes())
    image.save(path)


FORMS = {
    "deep.png": lambda path: fj.write_image(path, GREY * np.uint16(257)),
    "float.tif": lambda path: tifffile.imwrite(path, GREY / np.float32(255)),
    "palette.png": with_palette,
    "opaque.png": lambda path: Image.fromarray(GREY).convert("LA").save(path),
    "rgb.png": lambda path: Image.fromarray(GREY).convert("RGB").save(path),
    "rgba.tga": lambda path: Image.fromarray(GREY).convert("RGBA").save(path),
    "profile.png": lambda x: Image.fromarray(GREY).save(
        x, icc_profile=GREY_PROFILE, dpi=(600, 300)
    ),
}
# For each command, its lines and the picture that they write. `{x}` is the picture in some form.
LINES = {
    "synth": ["synth {x} --size 32 -o out.tif"],
    "fit": ["fit {x} -o m.npz"],
    "sample": ["fit {x} -o m.npz", "sample m.npz --size 32 -o out.tif"],
    "explain": ["fit {x} --method mixture --components 4 -o m.npz", "explain m.npz -o figure.png"],
    "material": ["material {x} --size 32 -o new"],
    "inpaint": ["inpaint {x} --mask mask.png --model model.npz -o out.tif"],
    "tile": ["tile {x} --exemplar clean.png -o out.tif"],
    "extend": ["extend {x} --size 80x64 --exemplar clean.png -o out.tif"],
    "enlarge": ["enlarge {x} --model model.npz --factor 2 -o out.tif"],
    "classify": ["classify train {x}"],
    "search": ["search {x} train"],
    "segment": ["segment {x} --examples train/across/0.png,train/down/0.png -o out.png"],
    "defects": ["defects {x} --good train/down -o new"],
    "shape": ["shape {x} --rectified out.tif"],
}


@pytest.fixture
def ok(run):
    for seed in range(5):
        image = references.stripes((64, 64), seed + 1).clip(0, 1)
        for name, own in [("train/down", image), ("train/across", image.T)]:
            Path(name).mkdir(parents=True, exist_ok=True)
            fj.write_image(f"{name}/{seed}.png", own)
    fj.write_image("clean.png", GREY)
    fj.write_image("mask.png", np.pad(np.ones((16, 16)), 24))

    def ok(line, status=0):
        found = run(*line.split())
        assert found[0] == status, found
        return found[1:]

    return ok


def answer(ok, command, name):
    """The picture that a command writes, if any, and the rows that it prints."""
    for line in LINES[command]:
        out, err = ok(line.format(x=name))
        assert "warning" not in err
    written = [*Path().glob("out.*"), *(x for x in Path().glob("new/*") if x.suffix != ".npy")]
    picture = fj.read_picture(written[0]) if written else None
    shutil.rmtree("new", ignore_errors=True)
    if command in ("classify", "search", "defects"):
        cells = [x for line in out.splitlines() for x in line.split(",") if x != name]
        return picture, [pytest.approx(float(x), abs=1e-3) if x[-1].isdigit() else x for x in cells]
    return picture, json.loads(out) if command == "shape" else None


@pytest.mark.slow
@pytest.mark.parametrize("command", references.slow_except(LINES, "classify", "defects", "shape"))
def test_every_form_gives_the_same_answer(ok, command):
    # The commands for microstructures, and the studies, have their forms in their own tests.
    assert {*LINES, "volume", "measure", "study"} == main.COMMANDS.keys()
    if command == "inpaint":
        ok("fit clean.png -o model.npz")
    if command == "enlarge":
        ok("fit clean.png --method conditional --octaves 2 --steps 100 --noteacher -o model.npz")
    clean, rows = answer(ok, command, "clean.png")
    for name, write in FORMS.items():
        write(name)
        picture, own = answer(ok, command, name)
        assert own == rows, name
        if command == "fit":
            assert fj.load("m.npz").value_range[0] == pytest.approx(GREY.min() / 255, abs=0.01)
        if clean is not None:
            new, old = (x.colours / np.float32(x.colours.max() or 1) for x in (picture, clean))
            # Two seeds differ by about 0.3.
            assert abs(new - old).mean() < 0.01, name
        if clean is not None and name == "profile.png":
            dots = (1200, 600) if command == "enlarge" else (600, 300)
            assert picture.metadata.resolution == pytest.approx(dots, rel=1e-3)
            assert (picture.metadata.profile == GREY_PROFILE) == (picture.pixels.shape[2] == 1)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("command", ["classify", "defects", "segment", "tile", "inpaint"])
@pytest.mark.parametrize("pixels", [GREY.astype("f4"), GREY * np.uint16(16)])
def test_another_scale_is_refused_with_both_ranges(ok, command, pixels):
    tifffile.imwrite("other.tif", pixels)
    fj.save("model.npz", fj.mrf.fit_gaussian(GREY))
    out, err = ok(LINES[command][0].format(x="other.tif"), 2)
    last = err.splitlines()[-1]
    assert not out and "other.tif" in last and last.count("values from") == 2


def test_a_set_on_two_scales_is_refused_and_a_saved_one_keeps_its_scale(ok):
    ok("classify train --save c.npz")
    ok("defects --good train/down --save d.npz")
    tifffile.imwrite("train/down/12.tif", GREY * np.uint16(16))
    lines = (
        "classify train",
        "classify c.npz",
        "defects -o f --good d.npz",
        "synth -o s.tif clean.png",
    )
    for line in (*lines, "defects -o f --good train/down clean.png"):
        assert "12.tif" in ok(f"{line} train/down/12.tif", 2)[1].splitlines()[-1]


@pytest.mark.parametrize("method", ["lbp", "textons"])
def test_a_method_that_is_blind_to_the_scale_takes_any(ok, method):
    tifffile.imwrite("other.tif", GREY.astype("f4"))
    rows = ok(f"classify train clean.png other.tif --method {method}")[0].splitlines()
    assert rows[1].split(",")[1] == rows[2].split(",")[1] == "down"


@pytest.mark.slow
@pytest.mark.parametrize(("dtype", "code"), [("u2", 65535), ("f4", np.nan), ("i2", 999)])
def test_declared_no_data_is_left_out(ok, dtype, code):
    pixels = GREY.astype(dtype)
    pixels[:5] = code
    tifffile.imwrite("gaps.tif", pixels, extratags=[(42113, "s", 0, str(code), True)])
    assert "320 pixel(s) with no data" in ok("synth gaps.tif --method quilt -o out.tif")[1]
    assert fj.read_picture("out.tif").pixels.max() <= 255
    assert np.isfinite(json.loads(ok("shape gaps.tif")[0])["slant"])
    ok("inpaint gaps.tif --mask mask.png -o out.tif")
    np.testing.assert_array_equal(tifffile.imread("out.tif")[:5], pixels[:5], strict=True)
    assert fj.read_picture("out.tif").missing.sum() == 320


@pytest.mark.slow
@pytest.mark.parametrize(
    ("bands", "photometric", "extras"),
    [(4, "rgb", [0]), (5, "rgb", [0, 2]), (3, "minisblack", [0, 0]), (2, "minisblack", [0])],
)
def test_each_band_keeps_its_meaning_through_a_saved_model(ok, bands, photometric, extras):
    pixels = np.dstack([COLOUR, GREY.T * (GREY > 99), GREY | 1])[..., :bands]
    options = {"photometric": photometric, "extrasamples": extras, "planarconfig": "contig"}
    tifffile.imwrite("bands.tif", pixels, **options)
    ok("fit bands.tif --method mixture --components 4 -o m.npz")
    for line in ("sample m.npz", "synth bands.tif --method quilt"):
        ok(f"{line} --size 24 -o out.tif")
        with tifffile.TiffFile("out.tif") as tiff:
            page = tiff.pages[0]
            assert (page.photometric.name.lower(), [*page.extrasamples]) == (photometric, extras)
    if bands in (2, 4):
        assert "is not alpha" in ok("sample m.npz --size 24 -o out.png")[1]


@pytest.mark.parametrize("source", ["png", "tif", "jpg", "webp"])
@pytest.mark.parametrize("target", ["png", "tif", "jpg", "webp"])
def test_the_profile_and_the_resolution_are_kept(ok, source, target):
    exif = Image.Exif()
    exif.update({282: 600, 283: 300})
    extra = {"exif": exif} if source == "webp" else {"dpi": (600, 300)}
    Image.fromarray(COLOUR).save(f"in.{source}", icc_profile=RGB_PROFILE, **extra)
    ok(f"synth in.{source} --method quilt --size 24 -o out.{target}")
    with Image.open(f"out.{target}") as image:
        resolution = image.info.get("dpi") or [image.getexif()[tag] for tag in (282, 283)]
        assert image.info["icc_profile"] == RGB_PROFILE
        assert [*map(float, resolution)] == pytest.approx([600, 300], rel=1e-3)


@pytest.mark.slow
def test_metadata_goes_with_a_model_in_python_too(ok):
    Image.fromarray(COLOUR).save("in.png", icc_profile=RGB_PROFILE)
    fj.save("m.npz", fj.mrf.fit_gaussian(fj.read_picture("in.png")))
    model = fj.load("m.npz")
    new = jax.jit(fj.sample, static_argnums=2)(jax.random.key(0), model, (8, 8))
    fj.write_image("out.png", new, metadata=model.metadata)
    assert fj.read_picture("out.png").metadata.profile == RGB_PROFILE
    assert "cannot record the colour profile" in ok("sample m.npz -o out.tga")[1]


def test_a_grey_picture_is_judged_by_a_detector_of_colour(ok):
    for seed in range(3):
        fj.write_image(
            f"{seed}.png", references.stripes((64, 64), seed + 1)[..., None] * [1, 0.8, 0.6]
        )
    good, bad = (0.8 * references.stripes((64, 64)) for _ in range(2))
    bad[20:40, 20:40] = bad[20:40, 20:40].T.copy()
    fj.write_image("good.png", good)
    fj.write_image("bad.png", bad)
    out, err = ok("defects good.png bad.png --good 0.png --good 1.png --good 2.png -o f")
    assert [row.split(",")[2] for row in out.split()[1:]] == ["false", "true"]
    assert "good.png: the image is grey" in err


def test_an_animated_png_says_what_was_passed_over(ok):
    Image.fromarray(GREY).save("a.png", save_all=True, append_images=[Image.fromarray(GREY.T)])
    assert "first of its 2" in ok("shape a.png")[1]


@pytest.mark.slow
def test_a_material_in_a_format_that_is_only_read_is_written_in_another(ok):
    Image.fromarray(COLOUR).save("c.dds")
    assert ok("material c.dds --size 32 -o new")[0].split() == ["new/c.png"]
