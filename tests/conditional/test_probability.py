"""The probabilities sum to 1, and are those with which the sampler draws."""

import dataclasses
import itertools

import jax
import jax.numpy as jnp
import lowering
import numpy as np
import pytest
from scipy import stats

import frame_jax as fj

KEY = jax.random.key(0)
# The highest level of each channel, the shape and the octaves.
TINY = [([4], (2, 2), 2), ([1], (3, 4), 3), ([2], (5, 1), 3), ([1, 2], (1, 3), 2)]


def all_pictures(highest, shape):
    values = [np.arange(top + 1) / top for top in highest] * int(np.prod(shape))
    return np.float32([*itertools.product(*values)]).reshape(-1, *shape, len(highest))


def log_probs(model, pictures, boundary):
    found = jax.jit(jax.vmap(lambda x: fj.log_prob(model, x, boundary=boundary)))(pictures)
    return np.float64(found)


def samples(model, shape, count):
    draw = jax.jit(jax.vmap(lambda key: fj.sample(key, model, shape)))
    return np.asarray(draw(jax.random.split(KEY, count)))


@pytest.mark.slow
@pytest.mark.parametrize(("highest", "shape", "octaves"), TINY)
def test_pictures_are_drawn_as_often_as_their_probabilities_say(make, highest, shape, octaves):
    model, pictures = make(highest, octaves), all_pictures(highest, shape)
    logs, new = log_probs(model, pictures, "wrap"), samples(model, shape, count := 20_000)
    assert np.exp(logs).sum() == pytest.approx(1, abs=1e-4)
    digits = np.rint(new * highest).astype(int).reshape(count, -1).T
    numbers = np.ravel_multi_index(digits, np.tile(np.add(highest, 1), np.prod(shape)))
    np.testing.assert_allclose(new, pictures[numbers], atol=1e-6)
    found, expected = np.bincount(numbers, minlength=len(logs)), count * np.exp(logs)
    pooled = [np.append(x[expected > 5], x[expected <= 5].sum()) for x in (found, expected)]
    assert len(pooled[0]) > 20
    assert stats.chisquare(*pooled, sum_check=False).pvalue > 1e-3
    # The samples have the mean log-likelihood that the model predicts.
    assert abs(logs[numbers].mean() - np.exp(logs) @ logs) < 4 * stats.sem(logs[numbers])


def test_the_probabilities_of_photographs_sum_to_1(make):
    logs = log_probs(make([1], 3), all_pictures([1], (3, 3)), "valid")
    assert np.exp(logs).sum() == pytest.approx(1, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("highest", [0, 255])
def test_code_lengths_at_other_levels_are_exact_and_sum_to_1(make, highest):
    model = make([highest])
    score = jax.jit(jax.vmap(lambda x: fj.bits_per_pixel(KEY, model, x, levels=4)))
    low, high = score(all_pictures([3], (2, 3)))
    np.testing.assert_array_equal(low, high)
    assert np.exp2(-6 * np.float64(low)).sum() == pytest.approx(1, abs=1e-4)


@pytest.mark.slow
def test_a_density_integrates_to_1_and_is_that_of_the_samples(make):
    model, axis = make([0]), np.linspace(-6, 6, 401, dtype="f")
    grid = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 1, 2, 1)
    weights = np.exp(log_probs(model, grid, "wrap")) * (axis[1] - axis[0]) ** 2
    assert weights.sum() == pytest.approx(1, abs=2e-3)
    new = samples(model, (1, 2), 20_000)
    for moment in (lambda x: x[:, 0, 0, 0], lambda x: np.square(np.diff(x, axis=2)).ravel()):
        assert abs(moment(new).mean() - weights @ moment(grid)) < 4 * stats.sem(moment(new))


@pytest.mark.slow
@pytest.mark.parametrize(("highest", "shape"), [([255], (27, 205)), ([0, 255, 1], (18, 37))])
def test_the_score_of_larger_samples_has_a_mean_of_0(make, highest, shape):
    """The gradient of `log p` in the weights averages 0 only over draws from `p` itself."""
    model = make(highest)

    def log_prob(gains, image):
        octaves = tuple(
            dataclasses.replace(x, network=jax.tree.map(jnp.multiply, x.network, own))
            for x, own in zip(model.octaves, gains, strict=True)
        )
        return fj.log_prob(dataclasses.replace(model, octaves=octaves), image, boundary="wrap")

    gains = [jax.tree.map(lambda _: 1.0, x.network) for x in model.octaves]
    found = jax.jit(jax.vmap(jax.grad(log_prob), (None, 0)))(gains, samples(model, shape, 64))
    scores = np.array(jax.tree.leaves(found))
    assert np.abs(scores.mean(axis=1) / stats.sem(scores, axis=1)).max() < 4


@pytest.mark.slow
def test_the_gradient_in_the_image_matches_finite_differences(fitted, streaks):
    (model, _), image = fitted, np.float32(streaks((16, 20), 1) / 255)
    gradient = jax.grad(lambda x: fj.log_prob(model, x))(jnp.asarray(image))
    step = 5e-4 * np.sign(gradient)
    change = fj.log_prob(model, image + step) - fj.log_prob(model, image - step)
    assert change == pytest.approx(2 * np.vdot(gradient, step), rel=0.02)


@pytest.mark.slow
def test_the_scores_agree_and_the_map_finds_a_flaw(fitted, streaks):
    (model, _), image = fitted, streaks((64, 64), 1)
    nats = float(fj.log_prob(model, image))
    assert fj.bits_per_pixel(KEY, model, image).low == pytest.approx(
        -nats / np.log(2) / 64**2, 1e-4
    )
    assert fj.log_partition(KEY, model, (64, 64)).log_z == 0
    image[20:28, 40:48] = image[20:28, 40:48].T
    surprise = np.asarray(fj.energy_map(model, image, boundary="valid"))
    assert surprise.min() > 0
    y, x = np.unravel_index(surprise.argmax(), surprise.shape)
    assert 18 <= y < 30 and 38 <= x < 50


@pytest.mark.slow
def test_64_bits_and_strict_ranks_change_nothing(make):
    def work():
        model = make([255, 0])
        new = fj.sample(KEY, model, (9, 12))
        pieces = fj.conditional.window(KEY, model, (3, -5), (4, 4))
        large, bits = (
            fj.conditional.enlarge(KEY, model, new, 2),
            fj.bits_per_pixel(KEY, model, new, levels=256),
        )
        return new, pieces, large, fj.log_prob(model, new), bits.low

    with jax.enable_x64(), jax.numpy_rank_promotion("raise"):
        found = work()
    assert {x.dtype.name for x in found} == {"float32"}
    for own, usual in zip(found, work(), strict=True):
        np.testing.assert_allclose(own, usual, rtol=1e-3, atol=1e-4)


@pytest.mark.slow
def test_a_gpus_program_has_full_precision_and_no_call_to_the_host(make):
    def work(model, image):
        gradient = jax.grad(lambda x: fj.log_prob(model, x))(image)
        return fj.sample(KEY, model, (9, 12)), gradient

    text = lowering.for_cuda(work, make([255]), jnp.zeros((8, 8)))
    assert "callback" not in text
    products = [line for line in text.splitlines() if "stablehlo.dot_general" in line]
    assert products and all("HIGHEST" in line for line in products)


def test_a_wild_pixel_costs_little_and_values_beyond_the_levels_cost_much(make, fitted, streaks):
    model, image = make([0]), np.zeros((16, 16), "f")
    costs = [-fj.log_prob(model, image + x * np.pad([[1]], (7, 8))) for x in (0, 1e3, 1e6)]
    assert costs[0] < costs[1] < costs[2] < costs[0] + 10_000
    image = np.float32(streaks((64, 64), 1))
    assert fj.log_prob(fitted[0], image) < 100 * fj.log_prob(fitted[0], image / 255)


def test_levels_far_in_the_tails_still_sum_to_1(make):
    model, pictures = make([40], 1), all_pictures([40], (1, 2))
    sharp = dataclasses.replace(model.octaves[0], whitening=30 * model.octaves[0].whitening)
    logs = log_probs(dataclasses.replace(model, octaves=(sharp,)), pictures, "wrap")
    assert np.exp(logs).sum() == pytest.approx(1, abs=1e-4)
    assert -1000 < logs.min() < -50


def test_floats_on_the_models_own_levels_are_coded_on_those(make):
    model, image = make([1]), np.float32(np.random.default_rng(0).random((6, 6)) > 0.5)
    expected = -float(fj.log_prob(model, image)) / 36 / np.log(2)
    assert fj.bits_per_pixel(KEY, model, image).low == pytest.approx(expected, rel=1e-5)


def test_uneven_levels_are_refused(fitted):
    with pytest.raises(fj.InputError, match="evenly spaced"):
        fj.bits_per_pixel(KEY, fitted[0], np.zeros((8, 8)), levels=[0, 0.1, 1])
