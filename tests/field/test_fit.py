import dataclasses

import jax
import numpy as np
import optax
import pytest
import references

import frame_jax as fj
from frame_jax.filters import Filter

KEY = jax.random.key(0)
STRIPES = references.stripes((70, 90))
ACROSS, DOWN = Filter(np.array([[1, -1]]), "across"), Filter(np.array([[1], [-1]]), "down")
BANK = (fj.filters.impulse(), ACROSS, DOWN)
QUICK = fj.frame.Options(bank=BANK, chain_shape=(48, 48), steps=12, final_steps=60)
AT_ONCE = dataclasses.replace(QUICK, pursue=False)


def fit(image, options=QUICK, valid=None, **changes):
    return fj.frame.fit(KEY, image, options=dataclasses.replace(options, **changes), valid=valid)


def assert_same(first, second):
    jax.tree.map(np.testing.assert_array_equal, first, second)


@pytest.mark.slow
def test_a_field_learnt_from_samples_of_a_known_one_gives_its_energy_differences():
    tables = [
        [0.3, -0.2, 0.1, 0.0],
        [1.2, 0.9, 0.2, 0, 0.4, 0.9, 1.2],
        [0, 0.3, 0.5, 0.8, 0.5, 0.3, 0],
    ]
    known = fj.frame.from_filters(BANK, tables, [(0, 1), (-1, 1), (-1, 1)], levels=4)
    samples = [fj.sample(key, known, (200, 200)) for key in jax.random.split(KEY, 2)]
    learnt, _ = fit(samples, AT_ONCE, boundary="wrap", chain_shape=(128, 128), final_steps=200)
    patch = np.asarray(samples[0])[:8, :8]
    changed = np.repeat(patch[None], 64, axis=0)
    changed[np.arange(64), *np.indices((8, 8)).reshape(2, -1), 0] = np.arange(64) % 4 / 3
    expected, found = (
        jax.vmap(fj.energy, (None, 0))(model, changed) - fj.energy(model, patch)
        for model in (known, learnt)
    )
    assert expected.std() > 0.5
    np.testing.assert_allclose(found, expected, atol=0.12)


def test_pursuit_takes_the_worst_filter_and_fresh_samples_match():
    model, history = fit(STRIPES, filters=3)
    assert model.names[0] == "down"
    assert history["distance"].shape == (3 * 12 + 60, 3)
    assert np.isnan(history["distance"][:12, 1:]).all()
    assert history["pick_distance"][0] > 0.4
    sample = fj.sample(jax.random.key(1), model, (96, 96))
    assert fj.histograms.distance(fj.frame.histograms(model, sample), model.observed).max() < 0.08
    assert fj.energy(model, STRIPES[:64, :64]) < fj.energy(model, STRIPES[:64, :64].T)


@pytest.mark.slow
def test_pursuit_stops_when_the_rest_are_within_the_patches_own_variation():
    rng = np.random.default_rng(0)
    speckle = (rng.random((40, 40)) < 0.2).astype(np.float32)
    model, _ = fit(speckle, force_impulse=True, steps=40, chain_shape=(128, 128))
    assert model.names == ("impulse",)


@pytest.mark.slow
def test_the_options_of_pursuit_change_its_first_pick():
    def first(**changes):
        return fit(STRIPES, filters=1, steps=1, final_steps=1, **changes)[0].names

    assert first(gain="covariance") == ("down",)
    assert first(force_impulse=True, bank=[DOWN]) == ("impulse",)
    assert first(first_pick="entropy", bank=[DOWN, ACROSS], ranges=(-1, 1)) == ("across",)


def test_observed_histograms_are_those_of_the_valid_pixels_of_every_exemplar():
    first, second = references.stripes((150, 260)), references.stripes((30, 20), 1).T
    valid = np.ones(first.shape, bool)
    valid[40:130, 100:170] = False
    first[~valid] = np.nan
    masks = [valid, np.ones(second.shape, bool)]
    model, _ = fit([first, second], AT_ONCE, masks, final_steps=1)
    palette = np.asarray(model.palette)[:, 0]
    for place, axis in [(1, 1), (2, 0)]:
        steps = []
        for image in (first, second):
            levels = np.abs(image[..., None] - palette).argmin(axis=2) + 0 * image
            steps.append(np.diff(levels, axis=axis).ravel() / 7)
        values = np.concatenate(steps)
        limits = model.features.ranges[place]
        expected = fj.histograms.histogram(
            values[~np.isnan(values)], limits, model.observed.shape[1]
        )
        np.testing.assert_allclose(model.observed[place], expected, atol=1e-5)


@pytest.mark.slow
def test_colour_under_full_transparency_is_not_learnt():
    image = np.stack([STRIPES, STRIPES / 2, 0 * STRIPES, 0 * STRIPES + 1], axis=2)
    image[:, :30] = 0, 0, 1, 0
    model, _ = fit(fj.Picture(image, fj.Metadata(has_alpha=True)), AT_ONCE, final_steps=1)
    palette = np.asarray(model.palette)
    np.testing.assert_allclose(palette[:, 1], palette[:, 0] / 2, atol=1e-6)
    np.testing.assert_array_equal(palette[:, 2:], [[0, 1]] * 8)


@pytest.mark.slow
def test_a_constant_image_gives_a_constant_sample():
    model, _ = fit(np.full((20, 20), 0.25), bank=None)
    assert (np.asarray(fj.sample(KEY, model, (9, 11))) == 0.25).all()


@pytest.mark.slow
def test_a_checkerboard_gives_a_checkerboard():
    model, history = fit(np.indices((32, 32)).sum(axis=0) % 2 * 1.0, AT_ONCE)
    assert np.isfinite(history["distance"]).all()
    sample = np.asarray(fj.sample(KEY, model, (32, 32)))
    assert np.abs(np.diff(sample, axis=0)).mean() > 0.9 < np.abs(np.diff(sample, axis=1)).mean()


@pytest.mark.slow
def test_a_signal_gets_a_one_dimensional_bank():
    model, _ = fj.frame.fit(KEY, references.stripes((1, 600)), options=fj.frame.Options(filters=1))
    assert model.filters[0].kernel.shape[0] == 1
    assert fj.sample(KEY, model, (1, 101)).shape == (1, 101, 1)


@pytest.mark.slow
def test_a_fit_goes_on_from_an_earlier_model():
    earlier, _ = fit(STRIPES, filters=1)
    options = dataclasses.replace(QUICK, filters=2)
    model, history = fj.frame.fit(KEY, STRIPES, options=options, start=earlier)
    assert model.names[0] == earlier.names[0] != model.names[1]
    np.testing.assert_allclose(model.observed[0], earlier.observed[0], atol=1e-6)
    assert history["distance"][0, 0] < 0.2


@pytest.mark.slow
@pytest.mark.parametrize("optimiser", [None, optax.adam(0.1)])
def test_a_resumed_fit_gives_the_same_model(tmp_path, optimiser):
    learning = fj.learning.Options(optimiser=optimiser)
    options = dataclasses.replace(QUICK, filters=2, learning=learning)
    reports = []
    whole = fj.frame.fit(KEY, STRIPES, options=options, callback=reports.append)
    assert [(each.done, each.total) for each in reports] == [(k, 84) for k in range(1, 85)]
    for stop in (5, 12, 24, 70, 84):
        fj.save(tmp_path / "state.npz", reports[stop - 1].state)
        later = []
        resume = fj.load(tmp_path / "state.npz")
        assert_same(
            fj.frame.fit(KEY, STRIPES, options=options, resume=resume, callback=later.append), whole
        )
        assert len(later) == 84 - stop
    for key, image, levels in [
        (jax.random.key(1), STRIPES, 8),
        (KEY, 1 - STRIPES, 8),
        (KEY, STRIPES, 4),
    ]:
        with pytest.raises(fj.InputError, match="another fit"):
            fj.frame.fit(
                key, image, options=dataclasses.replace(options, levels=levels), resume=resume
            )


@pytest.mark.slow
def test_default_stages_end_at_the_noise_and_given_counts_are_kept():
    options = fj.frame.Options(bank=BANK, filters=2, chain_shape=(48, 48))
    reports = []
    whole = fj.frame.fit(KEY, STRIPES, options=options, callback=reports.append)
    _, history = whole
    steps = len(history["distance"])
    assert [each.done for each in reports] == [*range(1, steps + 1)]
    assert reports[-1].total == steps < 300
    assert history["distance"][-50:].mean() < 0.05
    # Without a callback the steps run in long loops on the device, to the same bits.
    assert_same(fj.frame.fit(KEY, STRIPES, options=options), whole)
    assert_same(fj.frame.fit(KEY, STRIPES, options=options, resume=reports[-40].state), whole)
    given = dataclasses.replace(options, steps=15, final_steps=400)
    assert len(fj.frame.fit(KEY, STRIPES, options=given)[1]["distance"]) == 2 * 15 + 400


def test_inpainting_continues_the_stripes_and_keeps_the_rest():
    model, _ = fit(STRIPES, AT_ONCE)
    mask = np.zeros(STRIPES.shape, bool)
    mask[:3, 10:80] = True
    filled = np.asarray(fj.inpaint(KEY, model, np.where(mask, np.nan, STRIPES), mask))[..., 0]
    np.testing.assert_array_equal(filled[~mask], STRIPES[~mask])
    assert np.corrcoef(filled[mask], STRIPES[mask])[0, 1] > 0.5


@pytest.mark.parametrize(
    ("image", "changes", "cause"),
    [
        (STRIPES[:4, :4], {}, "too small"),
        (np.where(STRIPES > 0.9, np.inf, STRIPES), {}, "NaN"),
        (STRIPES[:12, :12], {"bank": [fj.filters.gabor(12)]}, "too small for Gcos"),
        (STRIPES, {"levels": 1}, "levels"),
        (STRIPES, {"filters": 0}, "filters"),
        (STRIPES, {"ranges": (1, 0)}, "ranges"),
        (STRIPES, {"pursue": False, "bank": None}, "no filters"),
        ([], {}, "empty"),
    ],
)
def test_bad_input_is_named(image, changes, cause):
    with pytest.raises(fj.InputError, match=cause):
        fit(image, **changes)
