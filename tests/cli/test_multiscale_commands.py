from pathlib import Path

import numpy as np
import pytest
import references
from PIL import Image

import frame_jax as fj
from frame_jax.io.read import read_picture


@pytest.mark.slow
def test_the_default_method_fits_samples_and_explains(run):
    assert run("synth", "photo.png", "--out", "new.png", "--size=61x47", "--count=2")[0] == 0
    first, second = (fj.read_image(f"new_{k}.png") for k in range(2))
    assert first.shape == (47, 61, 1)
    assert np.abs(first - second).mean() > 0.05
    assert np.diff(first, axis=1).std() > 2 * np.diff(first, axis=0).std()

    assert run("fit", "photo.png", "--out", "model.npz")[0] == 0
    assert isinstance(fj.load("model.npz"), fj.multiscale.Model)
    assert run("sample", "model.npz", "--out", "again.png", "--size=61x47")[0] == 0
    np.testing.assert_array_equal(fj.read_image("again.png"), first)
    assert run("explain", "model.npz", "--out", "figure.png")[0] == 0
    assert 0.05 < (np.asarray(Image.open("figure.png").convert("L")) < 250).mean() < 0.8


@pytest.mark.slow
def test_material_writes_registered_maps_at_their_own_depths(run):
    height = references.stripes((40, 56))
    fj.write_image("height.png", height, dtype="uint16")
    fj.write_image("rough.png", 1 - height, dtype="uint8")
    status, out, _ = run("material", "height.png", "rough.png", "--out", "new", "--size=48")
    assert (status, out.split()) == (0, [str(Path("new", x)) for x in ("height.png", "rough.png")])
    new, rough = (read_picture(path).pixels for path in out.split())
    assert (new.dtype, rough.dtype, new.shape) == (np.uint16, np.uint8, (48, 48, 1))
    assert np.corrcoef(new.ravel(), rough.ravel())[0, 1] < -0.98


def test_maps_of_different_sizes_leave_no_folder(run):
    fj.write_image("small.png", references.stripes((32, 32)))
    status, _, err = run("material", "photo.png", "small.png", "--out", "new")
    assert (status, err.count("\n"), Path("new").exists()) == (2, 1, False)
    assert "differ in size" in err
