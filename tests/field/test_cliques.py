"""Fields with cliques against plain loops, enumeration and closed forms."""

import dataclasses
import itertools

import jax
import jax.extend
import lowering
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import frame_jax as fj
from frame_jax._base.random import counter_bits
from frame_jax.field.gibbs import colour_major
from frame_jax.nested import Clique

KEY = jax.random.key(0)
CLIQUES = (
    Clique([(0, 0)]),
    Clique([(0, 0), (3, -7)]),
    Clique([(0, 0), (0, 2), (9, 1)]),
    Clique([(0, 0), (-4, 0), (4, 0), (1, -6), (-1, 6)], "binary"),
)


def field(cliques=CLIQUES, levels=4):
    rng = np.random.default_rng(0)
    tables = [rng.normal(size=each.codes(levels)) for each in cliques]
    return fj.nested.from_cliques(cliques, tables, levels=levels)


def plain_energy_map(model, numbers, boundary):
    (height, width), total = numbers.shape, np.zeros(numbers.shape)
    for clique, table in zip(model.cliques, np.asarray(model.potentials), strict=True):
        for y, x in np.ndindex(height, width):
            places = [(y + dy, x + dx) for dy, dx in clique.offsets]
            if boundary == "wrap" or all(0 <= i < height and 0 <= j < width for i, j in places):
                seen = [numbers[i % height, j % width] for i, j in places]
                if clique.kind == "levels":
                    code = np.ravel_multi_index(seen, (model.levels,) * len(seen))
                else:
                    code = sum(2**k for k, each in enumerate(seen[1:]) if each > seen[0])
                total[y, x] += table[code]
    return total


@pytest.mark.parametrize("boundary", ["wrap", "valid"])
def test_the_energy_is_that_of_a_plain_loop(boundary):
    numbers = np.random.default_rng(1).integers(4, size=(13, 17))
    found = fj.energy_map(field(), numbers / 3, boundary=boundary)
    np.testing.assert_allclose(found, plain_energy_map(field(), numbers, boundary), atol=1e-5)


@pytest.mark.slow
def test_the_gradients_are_the_histograms_and_the_central_differences():
    model, numbers = field(), np.random.default_rng(1).integers(1, 3, size=(13, 17))
    image = (numbers / 3).astype(np.float32)
    by_model, by_image = jax.grad(fj.energy, (0, 1))(model, image)
    expected = image.size * fj.frame.histograms(model, image)
    np.testing.assert_allclose(by_model.potentials, expected, atol=1e-3)
    nudge = np.zeros_like(numbers)
    nudge[5, 6] = 1
    high, low = (plain_energy_map(model, numbers + k * nudge, "wrap").sum() for k in (1, -1))
    assert float(by_image[5, 6]) == pytest.approx(3 * (high - low) / 2, abs=1e-3)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    st.tuples(st.integers(1, 50), st.integers(1, 50)),
    st.sets(st.tuples(st.integers(-40, 40), st.integers(-40, 40)), max_size=30),
)
def test_pixels_of_one_colour_never_interact(shape, offsets):
    count, pitch = colour_major.colour(shape, offsets)
    colours = np.tensordot([pitch, 1], np.indices(shape), 1) % count
    for offset in offsets:
        if np.mod(offset, shape).any():
            assert (colours != np.roll(colours, offset, (0, 1))).all()


def test_long_cliques_leave_large_batches():
    assert colour_major.colour((256, 256), {(0, 1), (1, 0)})[0] == 2
    assert colour_major.colour((131, 97), {(0, 1), (1, 0), (40, 3), (-17, 36)})[0] < 13


def test_the_counter_bits_are_threefrys():
    seed, counters = np.uint32([3, 2**31 + 7]), np.arange(10, dtype=np.uint32) ** 9
    expected = jax.extend.random.threefry_2x32(seed, counters)[:5]
    np.testing.assert_array_equal(
        counter_bits(*map(jax.numpy.asarray, (seed, *np.split(counters, 2)))), expected
    )


@pytest.mark.slow
def test_a_cold_sweep_of_a_large_mixed_field_never_raises_the_energy_and_does_not_drift():
    filters = fj.frame.from_filters([fj.filters.gabor(4, 30)], [[1, 0, 2]], [(-0.2, 0.2)], levels=4)
    tables = [x[: c.codes(4)] for c, x in zip(CLIQUES, field().potentials, strict=True)]
    model = fj.nested.from_cliques(CLIQUES, tables, base=filters)
    state = fj.gibbs.init(model, np.random.default_rng(0).random((131, 97)))
    energies = []
    for _ in range(12):
        state = fj.gibbs.step(KEY, model, state, temperature=0)
        energies.append(float(fj.energy(model, state.levels / 3)))
    assert (np.diff(energies) < 0.05).all()
    assert energies[-1] < energies[0] - 100
    np.testing.assert_array_equal(state.responses, fj.gibbs.init(model, state.levels / 3).responses)


@pytest.mark.slow
@pytest.mark.parametrize("coupling", [0.47, 0.6])
def test_the_ising_magnetisation_is_onsagers(coupling):
    model = fj.mrf.ising(coupling)
    image = fj.gibbs.run(KEY, model, np.ones((256, 256)), 200)
    means = [float(fj.gibbs.run(x, model, image, 60).mean()) for x in jax.random.split(KEY, 6)]
    expected = (1 - np.sinh(2 * coupling) ** -4) ** (1 / 8)
    assert 2 * np.mean(means) - 1 == pytest.approx(expected, abs=0.01)


def test_the_classical_energies():
    numbers = np.random.default_rng(0).integers(5, size=(6, 7))
    gaps = np.stack([numbers - np.roll(numbers, 1, axis) for axis in (0, 1)])
    assert fj.energy(fj.mrf.potts(5, 0.7), numbers / 4) == pytest.approx(-0.7 * (gaps == 0).sum())
    phi = fj.energy(fj.mrf.phi_model(5, 1.5, delta=2), numbers / 4)
    assert phi == pytest.approx(-1.5 * (1 / (1 + gaps**2 / 4)).sum(), rel=1e-5)
    spins = 2 * (numbers % 2) - 1
    ising = fj.energy(fj.mrf.ising({(2, 1): 0.3}, field=0.2), numbers % 2)
    expected = -0.3 * (spins * np.roll(spins, (2, 1), (0, 1))).sum() - 0.2 * spins.sum()
    assert ising == pytest.approx(expected, abs=1e-4)


def test_the_auto_binomial_conditional_is_binomial():
    model = fj.mrf.auto_binomial(5, 0.1, bias=-0.9)
    images = np.repeat(np.random.default_rng(0).integers(5, size=(1, 3, 3)), 5, axis=0)
    images[:, 1, 1] = range(5)
    found = special.softmax([-float(fj.energy(model, each / 4)) for each in images])
    chance = special.expit(-0.9 + 0.1 * images[0].ravel()[1::2].sum())
    np.testing.assert_allclose(found, stats.binom.pmf(range(5), 4, chance), atol=1e-5)


def test_a_field_with_cliques_lowers_for_cuda_and_stacks():
    model = dataclasses.replace(field(), observed=np.full((4, 64), 1 / 64, np.float32))
    draw = jax.jit(lambda seed, model: fj.sample(jax.random.key(seed), model, (70, 64)))
    text = lowering.for_cuda(draw, 0, model)
    assert "stablehlo.while" in text
    assert not lowering.foreign_calls(text)
    stacked = fj.frame.stack([fj.mrf.ising(1.0), fj.mrf.ising(2.0)])
    assert jax.vmap(fj.energy, (0, None))(stacked, np.ones((2, 3))).tolist() == [-12, -24]
    with pytest.raises(fj.InputError, match="differ"):
        fj.frame.stack([fj.mrf.ising(1.0), model])


def test_the_step_sizes_follow_their_formulas():
    gradients = np.random.default_rng(0).normal(1, 1, (6, 3)).astype(np.float32)
    optimisers = fj.learning.robbins_monro(), fj.learning.almeida(2.0, adaptation=0.1)
    states = [each.init(gradients[0]) for each in optimisers]
    rates, power = np.full(3, 2.0), 0
    for t, (last, now) in enumerate(itertools.pairwise([0, *gradients])):
        power = 0.9 * power + 0.1 * now**2
        rates *= 1 + 0.1 * now * last / (power / (1 - 0.9 ** (t + 1)))
        for k, expected in enumerate([15 / (15 + t), rates]):
            step, states[k] = optimisers[k].update(now, states[k])
            np.testing.assert_allclose(step, -expected * now, rtol=1e-4)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Clique([(1, 0), (0, 0)]), "first"),
        (lambda: Clique([(0, 0), (0, 0)]), "different"),
        (lambda: Clique([(0, 0), (0.5, 1)]), "whole"),
        (lambda: fj.nested.from_cliques(CLIQUES[:1], [[0, 1]]), r"\[8\]"),
        (lambda: fj.nested.from_cliques(CLIQUES[2:3], [[0]], levels=64), "fewer levels"),
        (lambda: fj.mrf.ising(np.nan), "NaN"),
    ],
)
def test_a_mistake_is_named(make, cause):
    with pytest.raises(fj.InputError, match=cause):
        make()
