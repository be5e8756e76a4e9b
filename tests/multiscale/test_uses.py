"""Energy, loss, inpainting, blends, materials, and their commands."""

from pathlib import Path

import jax
import numpy as np
import optax
import pytest
from PIL import Image

import frame_jax as fj
from frame_jax.cli import cache, main
from frame_jax.io.read import read_picture

KEY = jax.random.key(1)


@pytest.mark.slow
def test_energy_and_loss_rank_new_crops_of_their_own_texture_first(disc_model, stripe_model, make):
    discs, stripes = make.discs(seed=3), make.stripes(seed=3)
    shuffled = np.random.default_rng(0).permutation(discs.ravel()).reshape(discs.shape)
    others = [shuffled, np.full_like(discs, 0.2), stripes.swapaxes(0, 1)]
    for model, own, other in ((disc_model, discs, stripes), (stripe_model, stripes, discs)):
        for measure in (fj.energy, fj.multiscale.loss):
            best, *rest = (measure(model, x, boundary="valid") for x in (own, other, *others))
            assert 0 <= best < 0.7 * min(rest)


def test_the_energy_map_finds_a_flaw_and_moves_with_the_torus(stripe_model, make):
    image = make.stripes(seed=3)
    image[40:48, 16:24] = 0.5
    found = np.asarray(fj.energy_map(stripe_model, image))
    np.testing.assert_allclose(np.unravel_index(found.argmax(), (64, 64)), (44, 20), atol=5)
    moved = fj.energy_map(stripe_model, np.roll(image, (30, 50), (0, 1)))
    np.testing.assert_allclose(moved, np.roll(found, (30, 50), (0, 1)), rtol=2e-3)
    with pytest.raises(fj.InputError, match="no density"):
        fj.log_prob(stripe_model, image)


@pytest.mark.slow
def test_the_gradient_of_the_energy_matches_finite_differences(disc_model, make):
    image = make.discs((19, 23), seed=3)
    with jax.numpy_rank_promotion("raise"):
        gradient = jax.grad(fj.energy, 1)(disc_model, image)
    length = np.linalg.norm(gradient)
    up, down = (fj.energy(disc_model, image + h * gradient / length) for h in (1e-3, -1e-3))
    assert (up - down) / 2e-3 == pytest.approx(length, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (9, 3)])
def test_tiny_images_have_an_energy(disc_model, shape):
    found = fj.energy_map(disc_model, np.zeros(shape), boundary="valid")
    assert found.shape == shape
    assert np.isfinite(found).all()


@pytest.mark.slow
def test_the_loss_trains_noise_into_the_texture(stripe_model):
    optimizer = optax.adam(0.03)

    @jax.jit
    def step(image, state):
        value, gradient = jax.value_and_grad(fj.multiscale.loss, 1)(stripe_model, image)
        updates, state = optimizer.update(gradient, state)
        return optax.apply_updates(image, updates), state, value

    image = 0.5 + 0.1 * jax.random.normal(KEY, (32, 32, 1))
    state, values = optimizer.init(image), []
    with jax.numpy_rank_promotion("raise"):
        for _ in range(200):
            image, state, value = step(image, state)
            values.append(value)
    assert values[-1] < 0.05 * values[0]
    power = np.abs(np.fft.fft2(image[..., 0] - image.mean())) ** 2
    assert 2 * power[[-1, 0, 1], 3:6].sum() > 0.8 * power.sum()


@pytest.mark.slow
@pytest.mark.parametrize("hole", [np.s_[14:30, 12:28], np.s_[:14, 34:]])
def test_inpainting_continues_the_stripes_and_keeps_the_rest(stripe_model, make, hole):
    truth, mask = make.stripes((45, 47), seed=3), np.zeros((45, 47), bool)
    mask[hole] = True
    holed = np.where(mask[..., None], np.nan, truth)
    fills = [np.asarray(fj.inpaint(x, stripe_model, holed, mask)) for x in jax.random.split(KEY, 5)]
    np.testing.assert_array_equal(fills[0][~mask], truth[~mask])
    assert np.median([np.corrcoef(x[mask, 0], truth[mask, 0])[0, 1] for x in fills]) > 0.9
    np.testing.assert_array_equal(fj.inpaint(KEY, stripe_model, truth, mask & False), truth)


@pytest.mark.slow
def test_a_fill_has_no_edge_beside_the_known_pixels(disc_model, make):
    mask = np.broadcast_to(np.arange(47) >= 24, (45, 47))
    pictures = [make.discs((96, 96), seed + 1)[:45, :47] for seed in range(12)]
    fills = [fj.inpaint(jax.random.key(k), disc_model, x, mask) for k, x in enumerate(pictures)]
    steps = np.square(np.diff(fills, axis=2)).mean(axis=(0, 1, 3))[23:35]
    assert steps.max() < 1.6 * np.square(np.diff(make.discs((96, 96)), axis=1)).mean()


def test_a_blend_lies_between_its_ends(make):
    fine = make.model(0.2 + 0.05 * make.clouds((64, 64), sigma=0.7))
    coarse = make.model(0.8 + 0.05 * make.clouds((64, 64), 1, sigma=2))
    models = [fj.multiscale.blend(KEY, fine, coarse, weight) for weight in (0, 0.5, 1)]
    samples = np.stack([fj.sample(KEY, model, (64, 64)) for model in models])
    np.testing.assert_allclose(samples.mean(axis=(1, 2, 3)), [0.2, 0.5, 0.8], atol=0.02)
    np.testing.assert_allclose(samples.std(axis=(1, 2, 3)), 0.05, rtol=0.1)
    assert (np.diff(np.diff(samples, axis=1).std(axis=(1, 2, 3))) < -0.005).all()
    with pytest.raises(fj.InputError, match="weight"):
        fj.multiscale.blend(KEY, fine, coarse, 2)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(cache, "use", lambda: None)
    return lambda *words: (main.main(words), capsys.readouterr().err)


@pytest.mark.slow
def test_a_material_stays_registered_with_unit_normals(run, make):
    def normals_of(height):
        dy, dx = (np.roll(height, -1, axis) - np.roll(height, 1, axis) for axis in (0, 1))
        vectors = np.dstack([-5 * dx, 5 * dy, np.ones_like(dx)])
        return vectors / np.linalg.norm(vectors, axis=2, keepdims=True)

    height = 0.5 + 0.1 * make.clouds((64, 64), sigma=2)
    fj.write_image("height.png", height, dtype="uint16")
    fj.write_image("bumps.png", (normals_of(height) + 1) / 2, dtype="uint8")
    fj.write_image("metal.png", np.float32(height > 0.55))
    assert (
        run("material", "height.png", "bumps.png", "metal.png", "--out", "a/new", "--save=m.npz")[0]
        == 0
    )
    assert run("material", "m.npz", "--out", "again")[0] == 0
    for name in ("height.png", "bumps.png", "metal.png"):
        assert Path("again", name).read_bytes() == Path("a/new", name).read_bytes()
    assert "is a material" in run("sample", "m.npz", "--out", "new.png")[1]
    assert "is for learning" in run("material", "m.npz", "--normals=a.png", "--out", "b")[1]
    assert read_picture("a/new/height.png").pixels.dtype == np.uint16
    height, bumps, metal = (fj.read_image(f"a/new/{x}.png") for x in ("height", "bumps", "metal"))
    np.testing.assert_allclose(np.linalg.norm(2 * bumps - 1, axis=2), 1, atol=0.01)
    assert np.corrcoef(bumps[..., :2].flat, normals_of(height)[..., :2].flat)[0, 1] > 0.95
    assert set(np.unique(metal)) == {0, 1}
    assert np.mean(metal == (height > 0.55)) > 0.95


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["a.png", "b.png", "--out", "new"], "differ in size"),
        (["a.png", "a.png", "--out", "new"], "same file name"),
        (["a.png", "--out", "."], "overwrite"),
        (["a.png", "--out", "b.png"], "folder"),
        (["a.png", "--normals", "a.png", "--out", "new"], "3 channels"),
        (["a.png", "--method=mixture", "--save=m.npz", "--out", "new"], "multiscale"),
        (["a.png", "--effort=0", "--out", "new"], "effort"),
        (["a.png", "--save=a.png", "--out", "new"], ".npz"),
        (["m.npz", "a.png", "--out", "new"], "alone"),
    ],
)
def test_mistakes_with_materials_are_one_line(run, make, tmp_path, words, cause):
    fj.write_image("a.png", make.discs())
    fj.write_image("b.png", make.discs((32, 32)))
    status, error = run("material", *words)
    assert (status, error.count("\n")) == (2, 1)
    assert cause in error
    assert not (tmp_path / "new").exists()


@pytest.mark.slow
def test_effort_and_init_reach_the_sample_and_a_large_one_shows_a_bar(run, make, disc_model):
    fj.save("m.npz", disc_model)
    fj.write_image("init.tif", init := make.discs((40, 64), seed=5))
    status, shown = run("sample", "m.npz", "--init=init.tif", "--effort=0.5", "--out=new.tif")
    assert status == 0 and "%" not in shown
    status, shown = run("sample", "m.npz", "--size=512x528", "--effort=0.02", "--out=large.tif")
    assert status == 0 and "100%" in shown
    key, options = jax.random.fold_in(jax.random.key(0), 0), fj.multiscale.SampleOptions(effort=0.5)
    expected = fj.sample(key, disc_model, (40, 64), init=fj.read_image("init.tif"), options=options)
    np.testing.assert_array_equal(fj.read_image("new.tif"), expected)
    assert np.corrcoef(np.ravel(expected), init.ravel())[0, 1] > 0.6
    for words, cause in [
        (["sample", "m.npz", "--init=init.tif", "--size=32", "--out=b.tif"], "64x40"),
        (["sample", "m.npz", "--init=init.tif", "--out=init.tif"], "overwrite"),
        (["synth", "init.tif", "--method=frame", "--effort=2", "--out=b.tif"], "multiscale"),
        (["synth", "init.tif", "--method=quilt", "--init=init.tif", "--out=b.tif"], "--init"),
    ]:
        status, error = run(*words)
        assert status == 2 and cause in error


@pytest.mark.slow
def test_the_commands_default_to_the_multiscale_model(run, make, monkeypatch):
    fj.write_image("photo.png", make.discs())
    assert (
        run("synth", "photo.png", "--remove_lighting", "--count", "2", "--out", "new.png")[0] == 0
    )
    assert (fj.read_image("new_0.png") != fj.read_image("new_1.png")).mean() > 0.5
    assert run("fit", "photo.png", "--octaves", "1", "--out", "model.npz")[0] == 0
    assert len(fj.load("model.npz").octaves) == 1
    monkeypatch.setattr("frame_jax.plot.sample_shape", lambda _: (64, 64))
    assert run("explain", "model.npz", "--out", "figure.png")[0] == 0
    assert 0.05 < (np.asarray(Image.open("figure.png").convert("L")) < 250).mean() < 0.6
