"""What a fit learns, from what, and how it stops and resumes."""

import dataclasses
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy import ndimage

import frame_jax as fj
from frame_jax import plot
from frame_jax.conditional import fitting

KEY = jax.random.key(0)


def fit(image, options, *, valid=None, **changes):
    options = dataclasses.replace(options, **changes)
    return fj.conditional.fit(KEY, image, options=options, valid=valid)[0]


def steps(image):
    return [np.diff(np.float64(image), axis=axis).std() for axis in (0, 1)]


@pytest.mark.slow
def test_a_gaussian_fields_entropy_is_recovered(quick):
    down, across = np.cos(2 * np.pi * np.indices((384, 384)) / 384)
    power = 0.01 / (1 - 0.3 * down - 0.6 * across)
    noise = np.random.default_rng(0).normal(size=(2, 384, 384))
    seen, held_out = np.float32(5 + np.fft.ifft2(np.fft.fft2(noise) * np.sqrt(power)).real)
    entropy = np.log(2 * np.pi * np.e * power).mean() / 2
    model = fit(seen, quick, steps=600)
    for image in (held_out, fj.sample(KEY, model, (384, 384))):
        nats = -fj.log_prob(model, image, boundary="wrap") / 384**2
        # Independent pixels would cost 0.15 more.
        assert nats == pytest.approx(entropy, abs=0.02)


def test_a_sample_has_the_exemplars_levels_and_grain_and_tiles(fitted, streaks):
    new = 255 * np.asarray(fj.sample(KEY, fitted[0], (131, 150)))[..., 0]
    np.testing.assert_allclose(new, np.rint(new).clip(0, 255), atol=1e-4)
    np.testing.assert_allclose(steps(new), steps(streaks((192, 192))), rtol=0.2)
    seams = [np.std(new[0] - new[-1]), np.std(new[:, 0] - new[:, -1])]
    # Unrelated lines would differ by 42. A front meets its own start near the edges, less smoothly.
    assert max(seams) < 27


@pytest.mark.slow
def test_the_teacher_lets_a_small_exemplar_have_coarse_octaves(quick, streaks):
    with pytest.raises(fj.InputError, match="too small"):
        fit(streaks((48, 48)), quick)
    new = 255 * fj.sample(KEY, fit(streaks((48, 48)), quick, teacher=True), (128, 128))
    np.testing.assert_allclose(steps(new), steps(streaks((48, 48))), rtol=0.2)


@pytest.mark.slow
def test_repeated_binary_and_constant_channels_stay_so(quick, streaks):
    grey = streaks((128, 128))
    image = np.dstack([grey, grey, np.uint8(255 * (grey > 128)), 0 * grey + 77])
    new = np.rint(255 * np.asarray(fj.sample(KEY, fit(image, quick), (64, 64))))
    assert np.mean(new[..., 0] == new[..., 1]) > 0.99 and np.mean(new[..., 3] == 77) > 0.99
    assert {*np.unique(new[..., 2])} == {0, 255}
    assert np.mean((new[..., 0] > 128) == (new[..., 2] > 0)) > 0.7


@pytest.mark.slow
def test_a_hot_pixel_is_left_out(quick, streaks):
    image = np.float32(streaks((192, 192))) + np.random.default_rng(0).random((192, 192), "f")
    image[50, 60] = 1e7
    with pytest.warns(UserWarning, match="1 pixel"):
        new = fj.sample(KEY, fit(image, quick), (128, 128))
    assert np.std(new) == pytest.approx(30, rel=0.3) and np.ptp(new) < 600


@pytest.mark.slow
def test_what_is_not_valid_is_not_learnt(quick, streaks):
    image, valid = streaks((192, 192)), np.arange(192) < np.full((192, 1), 128)
    models = [fit(np.where(valid, image, x), quick, valid=valid) for x in (np.uint8(0), image)]
    jax.tree.map(np.testing.assert_array_equal, *models)


def test_an_octave_that_overfits_stops_and_keeps_earlier_weights(quick, streaks):
    noise = np.random.default_rng(0).integers(100, 156, (2, 32, 32), np.uint8)
    options = dataclasses.replace(quick, steps=3000, octaves=1)
    model, history = fj.conditional.fit(KEY, noise[0], options=options)
    assert history["step"][-1] < 1500
    best, last = history["held_out_bits"].min(), history["held_out_bits"][-1]
    assert fj.bits_per_pixel(KEY, model, noise[1]).low < (best + last) / 2


@pytest.mark.slow
@pytest.mark.parametrize("rounds", [2, 3, 9])
def test_a_fit_resumes_from_a_saved_checkpoint(fitted, quick, streaks, tmp_path, rounds):
    reports, image = [], streaks((192, 192))
    fj.conditional.fit(KEY, image, options=quick, callback=reports.append)
    assert [x.done for x in reports] == [*range(100, 901, 100)] and reports[0].total == 900
    fj.save(tmp_path / "part.npz", reports[rounds - 1].state)
    resume = fj.load(tmp_path / "part.npz")
    resumed = fj.conditional.fit(KEY, image, options=quick, resume=resume)
    jax.tree.map(np.testing.assert_array_equal, resumed, fitted)
    with pytest.raises(fj.InputError, match="another fit"):
        fj.conditional.fit(KEY, image.T, options=quick, resume=resume)


@pytest.mark.slow
def test_devices_share_a_batch_that_they_do_not_divide(fitted, quick, streaks):
    _, history = fj.conditional.fit(
        KEY, streaks((192, 192)), options=quick, devices=jax.devices()[:3]
    )
    for name in ("training_bits", "held_out_bits"):
        # Rounding grows while the rate is high, so only the first round and the last are compared.
        np.testing.assert_allclose(history[name][[0, -1]], fitted[1][name][[0, -1]], atol=0.001)


def test_a_model_explains_itself(fitted):
    figure = plot.explain(fitted[0], history=fitted[1])
    assert sum(len(axes.lines) for axes in figure.axes) == 2 * len(fitted[0].octaves)


@pytest.mark.parametrize(
    ("image", "cause"),
    [
        (np.random.default_rng(0).random((20, 20)), "too small"),
        (np.random.default_rng(0).random((1, 4000)), "too small"),
        (np.random.default_rng(0).choice([0, 0.1, 1], (64, 64)), "3 colours"),
    ],
)
def test_an_exemplar_that_cannot_be_learnt_is_refused(image, cause):
    with pytest.raises(fj.InputError, match=cause):
        fj.conditional.fit(KEY, image)


@pytest.mark.slow
def test_a_file_of_format_version_2_gives_the_probabilities_that_it_did(streaks):
    path = Path(__file__).parents[1] / "io/version2/conditional.npz"
    model, answers = fj.load(path), fj.load_history(path)
    image = np.dstack([streaks((70, 45), seed) for seed in range(2)])
    for boundary in ("wrap", "valid"):
        assert fj.log_prob(model, image, boundary=boundary) == pytest.approx(
            answers[boundary], 1e-4
        )


@pytest.mark.parametrize(
    ("shape", "sigma", "has_teacher", "octaves"),
    [
        ((256, 256), 12, True, 5),
        ((128, 200), 12, True, 4),
        ((256, 256), 12, False, 3),
        ((256, 256), 2, True, 3),
        ((26, 2600), 12, True, 3),
        ((512, 512), 2, True, 4),
    ],
)
def test_a_smooth_field_gets_more_octaves(shape, sigma, has_teacher, octaves):
    field = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=shape), sigma)
    valid = np.ones(shape, bool)
    assert fitting.octaves_for([(field[..., None], valid)], has_teacher) == octaves
    # Gaps that leave no window of 56x56 pixels leave none of 14x14 at the third octave.
    valid[np.arange(shape[0]) % 48 < 4] = False
    assert fitting.octaves_for([(field[..., None], valid)], has_teacher) <= 4
