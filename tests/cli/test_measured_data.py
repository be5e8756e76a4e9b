"""The commands on measured data, and on a photograph under uneven light."""

import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy import ndimage

import frame_jax as fj

GRAIN = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(64, 64)), 1.2, mode="wrap")
GRAIN /= GRAIN.std()


def test_tile_removes_the_lighting_from_the_whole_picture(run):
    Image.fromarray(np.uint8((120 + 20 * GRAIN) * np.linspace(0.5, 1.3, 64))).save("lit.png")
    assert run("tile", "lit.png", "--remove_lighting", "-o", "even.png")[0] == 0
    bands = np.asarray(Image.open("even.png")).reshape(64, 4, 16).mean(axis=(0, 2))
    assert np.ptp(bands) < 8


@pytest.mark.slow
def test_a_palette_file_gives_a_palette_file_of_its_own_colours(run):
    image = Image.fromarray(np.uint8(np.clip(20 + 8 * GRAIN, 0, 39)))
    image.putpalette(np.uint8(np.random.default_rng(1).random(120) * 60 + np.arange(120)))
    image.save("indexed.png")
    assert run("synth", "indexed.png", "-o", "new.png")[0] == 0
    new = Image.open("new.png")
    assert (new.mode, new.getpalette()[:120]) == ("P", image.getpalette()[:120])
    assert np.asarray(new).max() < 40


@pytest.mark.slow
def test_the_flags_for_a_field_reach_its_model_and_its_ensemble(run):
    tifffile.imwrite("field.tif", np.float32(np.exp(GRAIN)))
    assert run("fit", "field.tif", "--kinds", "linear", "--boundary", "wrap", "-o", "m.npz")[0] == 0
    assert fj.load("m.npz").kinds == ("linear",)
    assert run("sample", "m.npz", "--histogram", "vary", "--count", 2, "-o", "new.tif")[0] == 0
    assert tifffile.imread("new_0.tif").max() != tifffile.imread("new_1.tif").max()
    for flags in ("--kinds", "log"), ("--histogram", "vary", "--method", "frame"):
        status, _, errors = run("synth", "field.tif", *flags, "-o", "other.tif")
        assert status != 0
        assert flags[0][2:] in errors
