import itertools

import jax
import numpy as np
import pytest
import references
from scipy import special, stats
from sklearn import mixture as peer

import frame_jax as fj
from frame_jax.mixture import Options, em

KEY = jax.random.key(0)
COLOUR = np.stack([references.stripes((40, 48), seed) for seed in range(3)], axis=2)


def windows_of(rows):
    corners = np.stack([np.arange(len(rows)), np.zeros(len(rows), int)], axis=1)
    return em.Windows(np.float32(rows)[..., None], em.in_chunks(corners, 2**13), (1, rows.shape[1]))


@pytest.mark.filterwarnings("ignore:Best performing")
def test_a_gaussian_step_is_scikit_learns():
    rng = np.random.default_rng(0)
    rows, means = rng.normal(size=(700, 6)), rng.normal(size=(4, 6))
    weights, variances = rng.dirichlet(np.ones(4)), rng.uniform(0.5, 2, (4, 6))
    start = {"weights_init": weights, "means_init": means, "precisions_init": 1 / variances}
    other = peer.GaussianMixture(4, covariance_type="diag", max_iter=1, reg_covar=0, **start).fit(
        rows
    )
    tables = np.stack([means, variances], axis=2).reshape(4, 1, 6, 1, 2)
    weights, tables, likelihood = em.step(windows_of(rows), weights, tables, "gaussian")
    np.testing.assert_allclose(weights, other.weights_, atol=1e-5)
    np.testing.assert_allclose(
        tables[:, 0, :, 0], np.dstack([other.means_, other.covariances_]), atol=1e-4
    )
    assert float(likelihood) == pytest.approx(other.lower_bound_, abs=1e-4)


@pytest.mark.parametrize("form", ["gaussian", "discrete", "bernoulli"])
def test_a_known_mixture_is_recovered_and_an_empty_component_does_no_harm(form):
    rng = np.random.default_rng(0)
    labels = (rng.random(8000) < 0.7).astype(int)
    if form == "gaussian":
        truth = np.dstack([rng.normal(size=(2, 12)), rng.uniform(0.2, 1, (2, 12))])
        rows = rng.normal(truth[labels, :, 0], truth[labels, :, 1] ** 0.5)
    else:
        chances = rng.dirichlet(np.ones(3 if form == "discrete" else 2), (2, 12))
        rows = (rng.random((8000, 12, 1)) > chances[labels].cumsum(axis=2)).sum(axis=2)
        truth = chances if form == "discrete" else chances[..., 1:]
    windows, seeds = windows_of(rows), [(labels.argmin(), 0), (labels.argmax(), 0), (0, 0)]
    state = np.float32([0.5, 0.5, 0]), em.start(windows, np.array(seeds), form, truth.shape[2])
    for _ in range(40):
        *state, _ = em.step(windows, *state, form)
    order = np.argsort(state[0])
    np.testing.assert_allclose(state[0][order], [0, 0.3, 0.7], atol=0.02)
    np.testing.assert_allclose(state[1][order[1:], 0, :, 0], truth, atol=0.08)
    assert np.isfinite(state[1]).all()


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("form", "joint"), [("gaussian", True), ("discrete", False), ("bernoulli", False)]
)
def test_the_likelihood_never_falls_and_is_the_mean_of_the_energy_map(form, joint):
    options = {"form": form, "joint": joint, "pieces": False, "window": 4, "components": 5}
    levels = None if form == "gaussian" else 8
    model, _ = fj.mixture.fit(KEY, COLOUR, options=Options(**options, levels=levels, steps=7))
    _, history = fj.mixture.fit(KEY, COLOUR, options=Options(**options, levels=levels, steps=8))
    assert (np.diff(history["log_likelihood"]) > 0).all()
    unit = 48 * np.log(model.bands.deviation) if form == "gaussian" else 0
    found = fj.energy(model, COLOUR, boundary="valid") / (37 * 45) - unit
    assert float(found) == pytest.approx(-history["log_likelihood"][-1], abs=2e-3)


def test_the_energy_of_coarse_cells_is_that_of_a_plain_loop():
    image = COLOUR[..., 0]
    model, _ = fj.mixture.fit(KEY, image, options=Options(window=3, scale=2, components=4))
    deviation, tables = float(model.bands.deviation), np.asarray(model.tables[0, ..., 0, :], float)
    means, spreads = tables[..., 0] * deviation + image.mean(), tables[..., 1] ** 0.5 * deviation
    found = fj.energy_map(model, image[:11, :13])
    for y, x in [(0, 0), (5, 6), (10, 3)]:
        cells = (
            np.roll(image[:11, :13], (3 - y, 3 - x), (0, 1))[:6, :6]
            .reshape(3, 2, 3, 2)
            .mean((1, 3))
        )
        each = stats.norm.logpdf(cells, means, spreads).sum(axis=(1, 2))
        assert float(found[y, x]) == pytest.approx(
            -special.logsumexp(each, b=model.weights[0]), abs=2e-3
        )
    corners, pieces = np.asarray(model.corners, int), np.asarray(model.atlas)[..., 0]
    every = np.lib.stride_tricks.sliding_window_view(image, (6, 6)).reshape(-1, 6, 6)
    for (y, x), mean in zip(corners, means, strict=True):
        gaps = np.square(every.reshape(-1, 3, 2, 3, 2).mean((2, 4)) - mean).sum(axis=(1, 2))
        np.testing.assert_array_equal(pieces[y : y + 6, x : x + 6], every[gaps.argmin()])
    assert np.abs(jax.grad(fj.energy, 1)(model, image[:11, :13])).min() > 0


def test_conditionals_match_brute_force():
    options = Options(form="discrete", levels=3, window=2, components=4)
    model, _ = fj.mixture.fit(KEY, COLOUR[..., 0], options=options)
    tables, weights = np.asarray(model.tables[0]).reshape(4, 4, 3), np.asarray(model.weights[0])
    joint = np.zeros((3,) * 4)
    for state in itertools.product(range(3), repeat=4):
        joint[state] = weights @ tables[:, range(4), state].prod(axis=1)
    expected = joint[2, :, 0].sum(axis=1) / joint[2, :, 0].sum()
    low, high = model.value_range
    window, known = np.float32([[high, np.nan], [low, np.nan]]), np.array([[1, 0], [1, 0]], bool)
    found = fj.mixture.posterior(model, window, known)[0] @ tables[:, 1]
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_the_factorisation_decorrelates_inverts_and_sets_the_levels():
    rng = np.random.default_rng(0)
    axes = np.linalg.qr(rng.normal(size=(6, 6)))[0][:4]
    pixels = rng.normal(size=(50_000, 4)) * np.sqrt([8, 4, 0.1, 0.001]) @ axes + 3
    bands = fj.mixture.factorise(pixels, levels=100)
    np.testing.assert_allclose(bands.levels, [100, 50, 10, 2], atol=1)
    found = np.asarray(bands.analyse(pixels))
    np.testing.assert_allclose(np.corrcoef(found.T), np.eye(4), atol=1e-3)
    np.testing.assert_allclose(bands.synthesise(found), pixels, atol=1e-4)
