from pathlib import Path

import numpy as np
import pytest
import references

import frame_jax as fj


def test_explain_draws_a_saved_model(run):
    fj.save("model.npz", fj.mrf.fit_gaussian(fj.read_image("photo.png"), radius=1))
    assert run("explain", "model.npz", "--out", "figure.png")[:2] == (0, "figure.png\n")
    assert 0.05 < (fj.read_image("figure.png")[..., :3] < 0.98).mean() < 0.8


@pytest.mark.slow
@pytest.mark.parametrize("flags", ["nested --selectors pairs", "mixture --components 30"])
def test_a_method_fits_resumes_samples_and_explains(run, flags):
    words = ["fit", "photo.png", "--method", *flags.split(), "--checkpoint", "state.npz", "--out"]
    assert run(*words, "model.npz")[0] == run(*words, "again.npz")[0] == 0
    assert Path("model.npz").stat().st_size == Path("again.npz").stat().st_size
    assert run("sample", "model.npz", "--out", "new.png")[0] == 0
    new = fj.read_image("new.png")
    assert np.diff(new, axis=1).std() > 1.5 * np.diff(new, axis=0).std()
    assert "another fit" in run(*words, "other.npz", "--seed=1")[2]


def test_material_takes_a_stack_with_its_lights(run):
    fj.write_image("side.png", 1 - references.stripes((40, 56)))
    Path("lights.txt").write_text("2\nC:\\dome\\side.png 0.8 0 0.6\r\nphoto.png 0 0 1\r\n")
    words = ["material", "side.png", "photo.png", "lights.txt", "--out", "new"]
    assert "--method mixture" in run(*words)[2]
    assert run(*words, "--method=mixture", "--size=70")[0] == 0
    total = fj.read_image("new/side.png") + fj.read_image("new/photo.png")
    np.testing.assert_allclose(total, np.ones((70, 70, 1)), atol=0.01)
