"""Windows of the endless texture, enlargement, and their commands."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from scipy import ndimage

import frame_jax as fj
from frame_jax.cli import cache, cluster, main

KEY = jax.random.key(0)
FIRST = jax.random.fold_in(KEY, 0)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys, fitted):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(cache, "use", lambda: None)
    fj.save("model.npz", fitted[0])
    return lambda line: (main.main(line.split()), capsys.readouterr().err)


def reduced(image, factor):
    blocks = np.float64(image).reshape(len(image) // factor, factor, -1, factor, image.shape[2])
    return blocks.mean(axis=(1, 3))


@pytest.mark.slow
@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(-(2**29), 2**29), st.integers(-300, 300), st.integers(1, 60))
def test_windows_that_overlap_agree_to_the_last_bit(fitted, top, left, shift):
    draw = jax.jit(lambda corner: fj.conditional.window(KEY, fitted[0], corner, (300, 300)))
    whole = np.asarray(draw(jnp.array([top, left])))
    part = fj.conditional.window(KEY, fitted[0], (top + shift, left + 2 * shift), (40, 50))
    np.testing.assert_array_equal(part, whole[shift:, 2 * shift :][:40, :50])
    assert np.mean(whole[:44] == whole[256:]) < 0.1


def test_a_window_of_several_tiles_is_the_middle_of_a_large_torus(make):
    """So it is an exact draw: no block was left out on which another depends."""
    model = make([255])
    torus = fj.sample(KEY, model, (512, 2304))
    piece = fj.conditional.window(KEY, model, (256, 384), (128, 1200))
    # Another number of blocks at once may round a rare value the other way.
    assert np.mean(piece == torus[256:384, 384:1584]) > 0.999


@pytest.mark.parametrize("corner", [(0.5, 1), (1,), 3, (2**40, 0)])
def test_a_malformed_corner_is_refused(make, corner):
    with pytest.raises(fj.InputError, match=r"corner|top"):
        fj.conditional.window(KEY, make([255]), corner, (8, 8))


@pytest.mark.slow
@pytest.mark.parametrize("factor", [2, 4])
def test_an_enlargement_reduces_to_the_picture_and_has_the_detail(fitted, streaks, factor):
    truth = streaks((92, 100), 3)[..., None] / 255
    small = np.float32(reduced(truth, factor))
    large = np.asarray(fj.conditional.enlarge(KEY, fitted[0], small, factor))
    np.testing.assert_allclose(reduced(large, factor), small, atol=1e-6)
    np.testing.assert_allclose(255 * large, np.rint(255 * large), atol=1e-4)
    details = [ndimage.laplace(x[..., 0]).std() for x in (large, truth)]
    assert details[0] == pytest.approx(details[1], rel=0.3)


@pytest.mark.parametrize("highest", [0, 255])
def test_any_values_are_kept_by_an_enlargement_under_jit(make, highest):
    small = np.random.default_rng(0).uniform(-0.2, 1.2, (1, 5, 1))
    large = jax.jit(fj.conditional.enlarge, static_argnums=3)(KEY, make([highest]), small, 2)
    np.testing.assert_allclose(reduced(large, 2), small, atol=1e-5)


@pytest.mark.parametrize("factor", [1, 3, 8, 2.0])
def test_a_factor_that_the_model_lacks_is_refused(fitted, factor):
    with pytest.raises(fj.InputError, match="enlarges by 2, 4;"):
        fj.conditional.enlarge(KEY, fitted[0], np.zeros((8, 8)), factor)


@pytest.mark.slow
def test_the_command_enlarges_and_divides_the_pixels_size(run, streaks):
    small = streaks((20, 24), 1)
    fj.write_image("small.tif", small, metadata=fj.Metadata(voxel_size=(0, 2, 2), unit="um"))
    assert run("enlarge small.tif --model model.npz --out large.tif")[0] == 0
    large = fj.read_picture("large.tif")
    np.testing.assert_array_equal(reduced(large.pixels, 4)[..., 0], small)
    assert large.metadata.voxel_size[1:] == pytest.approx((0.5, 0.5))


def test_a_palette_does_not_limit_an_enlargement(run, streaks):
    small = streaks((20, 24), 1) // 16
    picture = Image.fromarray(small)
    picture.putpalette(np.repeat(np.arange(16, dtype="u1") * 16, 3).tobytes())
    picture.save("small.png")
    assert run("enlarge small.png --model model.npz --out large.png")[0] == 0
    np.testing.assert_array_equal(
        reduced(fj.read_picture("large.png").pixels, 4)[..., 0], 16 * small
    )


@pytest.mark.slow
def test_the_commands_learn_from_an_exemplar(run, streaks):
    fj.write_image("photo.png", streaks((192, 192)))
    fj.write_image("small.png", small := streaks((20, 24), 1))
    brief = "--steps 100 --noteacher --out new.png"
    assert run(f"enlarge small.png --exemplar photo.png --factor 2 {brief}")[0] == 0
    np.testing.assert_array_equal(reduced(fj.read_picture("new.png").pixels, 2)[..., 0], small)
    assert run(f"synth photo.png --method conditional --size 50x30 {brief}")[0] == 0
    assert fj.read_image("new.png").shape == (30, 50, 1)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("enlarge small.png --out new.png", "--exemplar"),
        ("enlarge small.png --model model.npz --factor 8 --out new.png", "by 2, 4"),
        ("enlarge small.png --model model.npz --out small.png", "overwrite"),
        ("inpaint small.png --mask small.png --method conditional --out new.png", "one of"),
        ("sample model.npz --init small.png --out new.png", "enlarge"),
        ("sample model.npz --size 20000 --out new.png", "16384x16384"),
        ("sample model.npz --size 2000000 --out new.tif", "1048576x1048576"),
    ],
)
def test_a_mistake_is_one_line(run, streaks, line, cause):
    fj.write_image("small.png", streaks((20, 24)))
    status, error = run(line)
    assert (status, error.count("\n")) == (2, 1) and cause in error


@pytest.mark.slow
def test_a_large_sample_is_streamed_in_tiles_that_devices_share(run, fitted, monkeypatch):
    model = dataclasses.replace(fitted[0], metadata=fj.Metadata(resolution=(300, 300)))
    fj.save("model.npz", model)
    assert run("sample model.npz --size 4352x1024 --out one.tif")[0] == 0
    with tifffile.TiffFile("one.tif") as file:
        assert file.pages[0].is_tiled
    found = fj.read_picture("one.tif")
    assert found.metadata.resolution == (300, 300)
    torus = np.rint(255 * np.asarray(fj.sample(FIRST, model, (1024, 4352))))
    assert np.mean(found.pixels == torus) > 0.999
    monkeypatch.setattr(cluster, "devices", lambda: jax.devices()[:3])
    status, said = run("sample model.npz --size 4300x1000 --out shared.png")
    assert status == 0 and "multiples of 256" in said
    np.testing.assert_array_equal(fj.read_picture("shared.png").pixels, found.pixels[:1000, :4300])
