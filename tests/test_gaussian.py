import jax
import numpy as np
import pytest
from scipy import stats

import frame_jax as fj
from frame_jax import plot

KEY = jax.random.key(0)
KERNEL = np.array([[0, -0.3, 0], [-0.15, 1, -0.15], [0, -0.3, 0]])


@pytest.fixture(scope="module")
def image():
    waves = 2 * np.pi * np.fft.fftfreq(400)
    precision = 1 - 0.6 * np.cos(waves)[:, None] - 0.3 * np.cos(waves)
    noise = np.fft.fft2(np.random.default_rng(0).normal(size=(400, 400)))
    return np.fft.ifft2(noise / np.sqrt(precision)).real.astype(np.float32)


@pytest.fixture(scope="module")
def model(image):
    return fj.mrf.fit_gaussian(image, radius=1)


def test_a_known_field_is_recovered_and_gives_its_energy(model, image):
    np.testing.assert_allclose(model.precisions[0] * model.analysis**2, KERNEL, atol=0.015)
    assert fj.energy(model, image) / image.size == pytest.approx(0.5, abs=0.01)
    edges = np.asarray(fj.energy_map(model, image[:9, :9], boundary="valid"))
    assert np.count_nonzero(edges) == 49


def test_colour_samples_have_the_covariances(image, tmp_path):
    colour = np.stack([image, image + image.T, 0 * image], axis=2)
    fj.save(tmp_path / "model.npz", fj.mrf.fit_gaussian(colour))
    model = fj.load(tmp_path / "model.npz")
    sample = np.asarray(fj.sample(KEY, model, (301, 257)))
    np.testing.assert_allclose(*(np.cov(x.reshape(-1, 3).T) for x in (sample, colour)), atol=0.12)
    assert len(plot.explain(model).axes) == 3


def test_one_missing_pixel_is_drawn_from_its_conditional(model, image):
    piece, mask = image[:8, :8], np.arange(64).reshape(8, 8) == 27
    fills = jax.vmap(lambda key: fj.inpaint(key, model, piece, mask))(jax.random.split(KEY, 600))
    assert (np.asarray(fills)[:, ~mask, 0] == piece[~mask]).all()
    expected = piece[3, 3] - (KERNEL * piece[2:5, 2:5]).sum()
    assert float(fills[:, 3, 3].mean()) == pytest.approx(expected, abs=0.13)
    assert float(fills[:, 3, 3].std()) == pytest.approx(1, abs=0.1)


def test_a_constant_image_gives_a_constant_sample():
    assert (fj.sample(KEY, fj.mrf.fit_gaussian(np.full((9, 9), 0.5)), (4, 5)) == 0.5).all()


def test_a_sample_of_a_skewed_exemplar_is_gaussian(image):
    skewed = np.exp(0.7 * image)
    sample = np.asarray(fj.sample(KEY, fj.mrf.fit_gaussian(skewed, radius=1), (301, 257))).ravel()
    assert sample.min() < 0 < skewed.min()
    assert stats.skew(sample) == pytest.approx(0, abs=0.05)
    assert sample.std() == pytest.approx(skewed.std(), rel=0.05)
