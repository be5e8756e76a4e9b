"""Fitting, the two ways to sample, and the uses of a model."""

import dataclasses
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import references
from scipy import stats

import frame_jax as fj
from frame_jax import plot
from frame_jax.cli import cache, main
from frame_jax.continuous import Options, SampleOptions

KEY = jax.random.key(0)
FROZEN = SampleOptions(frozen=True, steps=2000)


def greys(image):
    """The fraction of the pixels that are neither black nor white."""
    return float(np.mean(np.abs(np.asarray(image) - 0.5) < 0.15))


@pytest.mark.slow
def test_constrained_and_frozen_samples_have_what_gaussian_noise_lacks(model):
    sample = fj.sample(KEY, model, (32, 32))
    frozen = fj.sample(KEY, model, (32, 32), init=sample, options=FROZEN)
    assert (
        max(greys(sample), greys(frozen)) < 0.08 < 0.25 < greys(model.spectrum.noise(KEY, (32, 32)))
    )
    assert np.abs(frozen - sample).mean() > 0.02
    np.testing.assert_array_equal(sample, fj.sample(KEY, model, (32, 32)))


@pytest.mark.slow
def test_frozen_chains_grow_bars_from_white_noise_and_from_a_constant(model):
    for start in (np.random.default_rng(0).random((32, 32)), np.full((32, 32), 0.5)):
        found = fj.sample(KEY, model, (32, 32), init=start, options=FROZEN)
        assert greys(found) < 0.08
        # The bars' widths change too slowly to be judged, but they must run from top to bottom.
        assert np.corrcoef(found[:16].ravel(), found[16:].ravel())[0, 1] > 0.9


@pytest.mark.slow
def test_waves_whose_precision_is_negative_do_not_take_over_a_frozen_chain(model):
    """Learning gives such potentials to a nearly periodic texture."""
    spectrum, lags = model.spectrum, np.arange(-8, 9)
    waves = np.outer(np.cos(lags * np.pi / 4), np.cos(lags * np.pi / 4))
    potentials = (spectrum.white() / 2 - np.float32(waves)[None] / 64,)
    parts = {"potentials": potentials, "observed": model.observed[-1:]}

    def drift(feature):
        own = dataclasses.replace(model, features=(feature,), whitening=(), penalties=(), **parts)
        with warnings.catch_warnings(action="ignore"):
            start = spectrum.noise(KEY, (64, 64))
            found = fj.sample(KEY, own, (64, 64), init=start, options=FROZEN)
        return fj.continuous.drift(own, found)

    assert drift(spectrum) < drift(dataclasses.replace(spectrum, ceilings=None)) / 10


def test_drift_tells_another_phase_and_an_eager_call_warns_of_it(model):
    noise, stay = model.spectrum.noise(KEY, (64, 64)), SampleOptions(frozen=True, steps=0)
    # The exemplar itself does not tile, and its seam would count.
    sample = fj.sample(KEY, model, (64, 64))
    assert fj.continuous.drift(model, sample) < 0.5 < 1 < fj.continuous.drift(model, noise)
    with pytest.warns(UserWarning, match="another phase"):
        fj.sample(KEY, model, (64, 64), init=noise, options=stay)
    with warnings.catch_warnings(action="error"):
        fj.sample(KEY, model, (64, 64), init=sample, options=stay)


def test_a_checkpoint_gives_the_model_of_an_unbroken_fit(fitted, bars, small_fit, tmp_path):
    model, history, reports = fitted
    assert [each.done for each in reports] == [*range(10, 101, 10)]
    fj.save(tmp_path / "checkpoint.npz", reports[2].state)
    resume = fj.load(tmp_path / "checkpoint.npz")
    again = fj.continuous.fit(KEY, bars, resume=resume, **small_fit)
    jax.tree.map(np.testing.assert_array_equal, again, (model, history))
    fewer = small_fit | {"features": small_fit["features"][:1]}
    for image, arguments in [(bars[::-1], small_fit), (bars, fewer)]:
        with pytest.raises(fj.InputError, match="another fit"):
            fj.continuous.fit(KEY, image, resume=resume, **arguments)


def test_a_model_is_saved_and_explained(fitted, bars, tmp_path):
    model, history, _ = fitted
    fj.save(tmp_path / "model.npz", model)
    assert fj.energy(fj.load(tmp_path / "model.npz"), bars) == fj.energy(model, bars)
    figure = plot.explain(model, history=history, sample=bars, steps=0)
    assert "Octave 1: filters" in [each.get_title() for each in figure.axes]
    with pytest.raises(fj.InputError, match="do not fit"):
        fj.save(tmp_path / "bad.npz", dataclasses.replace(model, whitening=model.whitening[::-1]))


def test_bad_arguments_are_refused(model, bars):
    wide = fj.maxent.histogram_feature(lambda x: x.repeat(200, axis=2))

    def fit_with(respond, **ranges):
        fj.continuous.fit(KEY, bars, features=[fj.maxent.histogram_feature(respond, **ranges)])

    with pytest.warns(UserWarning, match="beyond"), pytest.raises(fj.InputError, match="is 0"):
        fit_with(lambda x: x + 9)
    for call, message in [
        (lambda: fit_with(lambda x: jnp.where(x > 0, x, 0)), "turns NaN"),
        (lambda: fit_with(lambda x: x[..., 0]), "rows, columns, filters"),
        (lambda: fj.continuous.fit(KEY, bars, features=[], options=Options(penalty=2)), "pooled"),
        (lambda: Options(steps=20, filter_rate=0.1), "over 20"),
        (lambda: fj.continuous.HMC(8), "mass"),
        (lambda: fj.continuous.fit(KEY, bars, features=wide), "a list"),
        (lambda: fj.continuous.fit(KEY, bars, features=[np.sin]), "statistics"),
        (lambda: fj.continuous.fit(KEY, bars, features=[wide]), "over the limit"),
        (lambda: fj.continuous.fit(KEY, bars.repeat(3, 2), features=model.features), "channels"),
        (lambda: fj.continuous.fit(KEY, bars, features=[], options=Options(filter_rate=1)), "no f"),
        (lambda: fj.continuous.fit(KEY, bars, options=fj.frame.Options()), "continuous.Options"),
        (lambda: fj.continuous.fit(KEY, bars[:2, :2]), "too small"),
        (lambda: fj.continuous.learnt_features(KEY, bars, filters=8), "a count for each"),
        (lambda: fj.continuous.posterior(KEY, model, lambda x: x, bars), "to a number"),
        (lambda: fj.continuous.drift(fj.mrf.ising(0.3), bars), "continuous.Model"),
        (lambda: fj.continuous.HMC(leapfrogs=0), "leapfrogs"),
        (lambda: fj.continuous.HMC(warmup=-1), "warmup"),
        (lambda: fj.continuous.HMC(limits=(1, 1)), "low < high"),
        (lambda: fj.continuous.HMC(model.sampler.mass, limits=(0, 1)), "only one"),
    ]:
        with pytest.raises(fj.InputError, match=message):
            call()


@pytest.mark.slow
def test_a_two_layer_network_is_a_feature(bars, tmp_path):
    rng = np.random.default_rng(0)
    first, second = (
        np.float32(rng.normal(size=(8, 1, 3, 3))),
        np.float32(rng.normal(size=(6, 8, 1, 1))),
    )

    def network(image):
        padded = jnp.pad(image[..., 0] - 0.5, 1, "wrap")[None, None]
        hidden = jax.nn.relu(jax.lax.conv(padded, first, (1, 1), "VALID"))
        return jnp.moveaxis(jnp.tanh(jax.lax.conv(hidden, second / 3, (1, 1), "VALID"))[0], 0, -1)

    feature = fj.maxent.histogram_feature(network, bins=12)
    model, _ = fj.continuous.fit(KEY, bars, features=[feature], options=Options(size=48))
    fj.save(tmp_path / "model.npz", model)
    with pytest.raises(fj.InputError, match="network"):
        fj.load(tmp_path / "model.npz")
    with pytest.raises(fj.InputError, match="the same ones"):
        fj.load(tmp_path / "model.npz", functions=[greys])
    sample = fj.sample(KEY, fj.load(tmp_path / "model.npz", functions=[network]), (48, 48))

    def gap(image):
        pairs = zip(*(np.reshape(network(x), (-1, 6)).T for x in (bars, image)), strict=True)
        return np.mean([stats.wasserstein_distance(*each) for each in pairs])

    assert gap(sample) < gap(model.spectrum.noise(KEY, (48, 48))) / 3


@pytest.mark.slow
def test_any_feature_and_a_bank_are_learnt_and_filters_go_on_learning(bars):
    @fj.pytree
    class Fourth:
        def statistics(self, image):
            return jnp.sqrt(1e-3 + (image - 0.5) ** 4).mean()

    start = fj.continuous.bank_features(bars, [[[1, 1, 0], [0, 1, 0]], [[1, -1], [0, 1]]])
    options = Options(size=32, filter_rate=0.1)
    model, history = fj.continuous.fit(KEY, bars, features=[*start, Fourth()], options=options)
    assert history["drift"][-20:].mean(axis=0).max() < 0.5
    assert np.abs(model.features[0].kernels - start[0].kernels).max() > 0.05
    np.testing.assert_allclose(model.observed[0], model.features[0].statistics(bars), atol=0.05)


@pytest.mark.slow
def test_chains_that_share_devices_give_the_same_model(bars, small_fit):
    options = Options(steps=4, size=32, chains=2)
    with warnings.catch_warnings(action="ignore"):
        one, two = (
            fj.continuous.fit(KEY, bars, features=small_fit["features"], options=options, devices=x)
            for x in (None, jax.devices("cpu")[:2])
        )
    for found, expected in zip(two[0].potentials, one[0].potentials, strict=True):
        np.testing.assert_allclose(found, expected, rtol=0.01, atol=1e-3 * np.abs(expected).max())


@pytest.mark.slow
def test_a_hole_is_filled_with_the_bars_that_cross_it(model, bars):
    hole = np.pad(np.ones((10, 20), bool), [(20, 34), (20, 24)])
    filled = fj.inpaint(KEY, model, np.where(hole[..., None], np.nan, bars), hole)
    np.testing.assert_array_equal(filled[~hole], bars[~hole])
    assert np.corrcoef(filled[hole, 0], bars[hole, 0])[0, 1] > 0.9


@pytest.mark.slow
def test_a_likelihood_that_is_not_finite_is_refused(model, bars):
    with pytest.raises(fj.InputError, match="never moved"):
        fj.continuous.posterior(KEY, model, lambda x: jnp.log(-x).sum(), bars[:8, :8], steps=10)


def two_hues(shape):
    is_red = references.stripes(shape, period=9)[..., None] > 0.5
    grain = 0.02 * np.random.default_rng(0).normal(size=(*shape, 3))
    return np.float32(np.where(is_red, [0.8, 0.2, 0.1], [0.1, 0.3, 0.7]) + grain)


ODD = {
    "colour": lambda: two_hues((40, 40)),
    "grey as RGBA": lambda: np.dstack([references.stripes((40, 40))] * 3 + [np.ones((40, 40))]),
    "a signal far from 0": lambda: 1000 + 5 * references.stripes((1, 600))[..., None],
    "flat": lambda: np.full((20, 20, 1), 0.25),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", ODD)
def test_a_sample_has_only_the_exemplar_s_colours(name):
    image = ODD[name]()
    features = fj.continuous.learnt_features(KEY, image, filters=[])
    model, _ = fj.continuous.fit(KEY, image, features=features, options=Options(size=48))
    sample = np.asarray(fj.sample(KEY, model, (min(len(image), 33), 50)))
    pixels, own = (x.reshape(-1, image.shape[2]) for x in (image, sample))
    gaps = np.linalg.norm(own[:, None] - pixels, axis=2).min(axis=1)
    assert np.quantile(gaps, 0.99) <= 0.1 * np.linalg.norm(pixels.std(axis=0))
    np.testing.assert_allclose(own.std(axis=0), pixels.std(axis=0), rtol=0.25, atol=1e-6)
    if name == "grey as RGBA":
        # The components that the exemplar lacks must not count as a drift.
        assert fj.continuous.drift(model, sample) < 1


@pytest.mark.slow
def test_the_commands_fit_sample_and_warn(tmp_path, monkeypatch, capsys, bars):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(cache, "use", lambda: None)
    fj.write_image("in.png", bars[:20, :20])
    assert main.main(["fit", "in.png", "--method=continuous", "--steps=2", "--out=m.npz"]) == 0
    assert "more steps" in capsys.readouterr().err
    model = fj.load("m.npz")
    hostile = (*model.potentials[:-1], -30 * model.spectrum.white())
    fj.save("m.npz", dataclasses.replace(model, potentials=hostile))
    assert main.main(["sample", "m.npz", "--size=64", "--frozen_steps=16", "--out=new.png"]) == 0
    assert "another phase" in capsys.readouterr().err
    assert main.main(["synth", "in.png", "--frozen_steps=16", "--out=other.png"]) == 2
