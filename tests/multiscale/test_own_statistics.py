"""A user's statistics: `Means`, and a class that implements `Statistic`."""

import dataclasses
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import frame_jax as fj
from examples import curvature

KEY, ROOT = jax.random.key(0), Path(__file__).parents[2]
TERRAIN = curvature.terrain(0)


@fj.register("tests.slope")
@fj.pytree
class Slope:
    """Asks for a mean difference between a window's halves, whatever the exemplar has."""

    wanted: float

    def observe(self, windows, octave):
        return dataclasses.replace(self, wanted=np.float32(self.wanted))

    def multipliers(self):
        return None

    def measure(self, windows, counted, multipliers):
        return (jnp.square(self.differences(windows)) * counted).sum(), self.differences(windows)

    def compare(self, tally, multipliers):
        return jnp.clip(self.wanted / jnp.sqrt(tally.sums / tally.count) - 1, -1, 1) / 2, None

    def correct(self, windows, notes, plan):
        signs = np.repeat(np.float32([1, -1]), 4)[None, :, None, None]
        return jnp.broadcast_to(plan * notes[:, None, None, None] * signs, windows.shape)

    def loss(self, windows, weights):
        return jnp.square(jnp.sqrt(weights @ self.differences(windows) ** 2) - self.wanted)

    def differences(self, windows):
        return (windows[:, :4] - windows[:, 4:]).mean(axis=(1, 2, 3))


def broken(**methods):
    return fj.pytree(type("Broken", (Slope,), methods))(3.0)


def fitted(*statistics):
    return fj.multiscale.fit(KEY, TERRAIN, statistics=statistics)[0]


@pytest.mark.slow
def test_the_example_gains_in_a_picture_a_volume_and_a_layout():
    without = curvature.compare([])
    found = curvature.compare([fj.multiscale.Means(curvature.curvature)])
    for name in ("picture", "volume", "layout"):
        assert abs(found[name] - 1) < 0.8 * abs(without[name] - 1), (found, without)


def test_the_example_is_short_and_is_in_the_manual():
    text = (ROOT / "examples/curvature.py").read_text(encoding="utf-8")
    assert len(text.splitlines()) < 60
    assert text in (ROOT / "docs/extending.md").read_text(encoding="utf-8")


def test_means_observes_the_mean_and_its_loss_is_the_squared_change_that_is_needed(make):
    windows = np.float32(np.random.default_rng(0).normal(1, 2, (3000, 8, 8, 2)))
    means = fj.multiscale.Means(lambda window: window.mean(axis=(0, 1))).observe(windows, 0)
    np.testing.assert_allclose(means.target, windows.mean(axis=(0, 1, 2), dtype=float), 1e-5)
    # A shift of 0.5 in every value, over their variance of 4, and less the ridge.
    assert means.loss(windows + 0.5, np.full(len(windows), 1 / len(windows))) == pytest.approx(
        0.25 / 4 / 1.01, rel=0.01
    )


@pytest.mark.slow
def test_a_class_of_ones_own_steers_the_sample_enters_the_loss_and_is_saved(tmp_path):
    fj.save(tmp_path / "model.npz", fitted(Slope(3.0)))
    model = fj.load(tmp_path / "model.npz")
    down, across = (np.diff(fj.sample(KEY, model, (64, 64)), axis=k).std() for k in (0, 1))
    assert down > 1.15 * across
    assert fj.multiscale.loss(model, TERRAIN) > fj.multiscale.loss(fitted(), TERRAIN) + 0.3


@pytest.mark.slow
def test_a_function_is_saved_by_its_name_or_is_given_again(tmp_path):
    fj.register("mylab.curvature", curvature.curvature)

    def unnamed(window):
        return curvature.curvature(window)

    for function, given in ((curvature.curvature, []), (unnamed, [unnamed])):
        fj.save(tmp_path / "model.npz", model := fitted(fj.multiscale.Means(function)))
        (old,), (new,) = (
            x.octaves[0].statistics
            for x in (model, fj.load(tmp_path / "model.npz", functions=given))
        )
        assert new.function is function and new.target == old.target > 0


def test_a_model_of_format_version_2_keeps_its_statistic():
    fj.register("mylab.curvature", curvature.curvature)
    path = ROOT / "tests/io/version2/multiscale.npz"
    loss = fj.multiscale.loss(model := fj.load(path), curvature.terrain(1))
    assert model.octaves[0].statistics[0].function is curvature.curvature
    assert loss == pytest.approx(fj.load_history(path)["loss"], rel=1e-3)


@pytest.mark.parametrize(
    ("statistics", "cause"),
    [
        (fj.multiscale.Means(jnp.mean), "not a list"),
        ([jnp.mean], "has no `observe`"),
        ([Slope], "give an instance"),
        ([fj.multiscale.Means(jnp.mean, np.nan)], "statistic 0, a Means: gain is nan"),
        ([fj.multiscale.Means(3)], "not callable"),
        ([broken(observe=lambda *_: None)], "None has no `observe`"),
        (
            [broken(observe=lambda self, x, k: type(self)(np.ones(k + 1)[:, None].squeeze()))],
            "other shapes",
        ),
        ([broken(measure=lambda *_: jnp.ones(()))], "`measure` must return a pair"),
        ([broken(multipliers=lambda _: 0)], "`compare` must return multipliers"),
        ([broken(correct=lambda self, x, notes, plan: notes)], "`correct` must return finite"),
        ([broken(correct=lambda self, x, *_: x * np.nan)], "`correct` must return finite"),
        ([fj.multiscale.Means(lambda window: (window > 0).mean())], "no gradient"),
        ([fj.multiscale.Means(lambda window: jnp.log(window).mean())], "no finite value"),
        (
            [type("Plain", (), {x: vars(Slope)[x] for x in dir(Slope) if x[0] != "_"})()],
            "no pytree",
        ),
    ],
)
def test_a_mistake_is_named(statistics, cause):
    with pytest.raises(fj.InputError, match=cause):
        fj.multiscale.fit(KEY, TERRAIN, statistics=statistics)


@pytest.mark.slow
def test_a_root_in_a_flat_window_and_a_constant_exemplar_do_no_harm():
    statistics = [fj.multiscale.Means(lambda window: (window.std(), window.mean()))]
    for exemplar in (TERRAIN.clip(0), 0 * TERRAIN):
        model, _ = fj.multiscale.fit(KEY, exemplar, statistics=statistics)
        sample = np.asarray(fj.sample(KEY, model, (64, 64)))
        assert abs(np.diff(sample, axis=0)).mean() <= 1.3 * abs(np.diff(exemplar, axis=0)).mean()


def test_the_models_of_a_layout_have_the_same_statistics_or_none():
    models = fitted(Slope(3.0)), fitted(fj.multiscale.Means(curvature.curvature))
    with pytest.raises(fj.InputError, match="different statistics"):
        fj.multiscale.sample_layout(KEY, models, np.eye(32))


@pytest.mark.slow
def test_a_statistic_holds_only_in_its_own_models_region():
    halves, smooth = (
        np.tile(np.arange(64) >= 32, (64, 1)),
        fitted(fj.multiscale.Means(curvature.curvature)),
    )
    found = []
    for models in ([smooth, fitted()], [fitted(), smooth]):
        samples = [
            fj.multiscale.sample_layout(x, models, halves) for x in jax.random.split(KEY, 24)
        ]
        columns = np.moveaxis(np.squeeze(samples), 2, 0)
        found.append([curvature.roughness(columns[k : k + 24].reshape(-1, 64)) for k in (4, 36)])
    left, right = np.divide(*found)
    assert left < 0.95 * right
