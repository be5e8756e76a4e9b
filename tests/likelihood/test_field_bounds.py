"""A discrete field's intervals, against enumeration, transfer matrices and closed forms."""

import dataclasses
import itertools
from pathlib import Path

import enumeration
import jax
import numpy as np
import pytest
from scipy import special

import frame_jax as fj

KEY = jax.random.key(0)
SEEDS = jax.random.split(KEY, 20)


def assert_holds(found, truth, width):
    assert ((found.low <= truth) & (truth <= found.high)).sum() >= 19
    assert 0 < np.median(found.high - found.low) < width


def every_image(shape, levels):
    numbers = np.indices((levels,) * int(np.prod(shape))).reshape(*shape, -1)
    return np.moveaxis(numbers, -1, 0).astype(np.float32) / (levels - 1)


def log_z_of_ising(coupling, side):
    """Kaufman's closed form for a torus."""
    waves = np.pi * np.arange(2 * side) / side
    gammas = np.arccosh(np.cosh(2 * coupling) / np.tanh(2 * coupling) - np.cos(waves))
    gammas[0] = 2 * coupling + np.log(np.tanh(coupling))
    parts = [2 * f(side * gammas[k::2] / 2) for k in (0, 1) for f in (np.cosh, np.sinh)]
    total = special.logsumexp(np.log(np.abs(parts)).sum(axis=1), b=np.sign(parts).prod(axis=1))
    return total + side**2 / 2 * np.log(2 * np.sinh(2 * coupling)) - np.log(2)


def log_z_of_potts(states, coupling, side):
    """`log(exp(n f_disordered) + states * exp(n f_ordered))`, for the phase that is stable.

    That is a torus's sum up to terms that fall exponentially with its side (Borgs and Kotecky,
    1990). The free energy `f` comes from Baxter's corner transfer matrices, cut to 24 states.
    """
    is_ordered = coupling > np.log(1 + np.sqrt(states))
    values, vectors = np.linalg.eigh(np.exp(coupling * np.eye(states)))
    root = vectors * np.sqrt(values) @ vectors.T
    site = np.einsum("si,sj,sk,sl->ijkl", *[root] * 4)
    outside = root[0] if is_ordered else root.sum(axis=0)
    corner, edge = np.ones((1, 1)), outside[None, None]

    def contract(formula, *tensors):
        return np.einsum(formula, *tensors, optimize=("greedy", 10**8))

    for _ in range(30):
        size = len(corner) * states
        grown = contract("ab,aci,bdj,ijkl->ckdl", corner, edge, edge, site).reshape(size, size)
        values, vectors = np.linalg.eigh(grown)
        kept = np.argsort(-np.abs(values))[:24]
        basis = vectors[:, kept].reshape(len(corner), states, -1)
        edge = contract("abi,ijkl,ajc,bkd->cdl", edge, site, basis, basis)
        corner, edge = np.diag(values[kept] / values.max()), edge / np.abs(edge).max()
    grown = contract("ab,aci,bdj,ijkl->ckdl", corner, edge, edge, site)
    whole = contract("ckdl,ca,aek,db,bfl,ef->", grown, corner, edge, corner, edge, corner)
    half = contract("ab,bci,cd->adi", corner, edge, corner)
    each = whole * np.trace(np.linalg.matrix_power(corner, 4)) / np.square(half).sum() ** 2
    return side**2 * np.log(each) + is_ordered * np.log(states)


def test_few_images_are_summed_exactly():
    model, images = enumeration.field([(2, 2)], 3), every_image((2, 3), 3)
    found = fj.log_partition(KEY, model, (2, 3))
    total = special.logsumexp(jax.vmap(lambda x: fj.log_prob(model, x, log_z=found.log_z))(images))
    assert found.low == found.high
    assert total == pytest.approx(0, abs=1e-5)


@pytest.mark.slow
def test_the_code_of_a_framed_picture_is_complete_over_its_stored_levels():
    model = enumeration.nested(2, [(0, 2)], [(0, 1)])
    score = jax.vmap(lambda x: fj.bits_per_pixel(KEY, model, x, levels=5))
    found = score(every_image((1, 3), 5))
    np.testing.assert_array_equal(found.low, found.high)
    assert (2.0 ** (-3 * found.low)).sum() == pytest.approx(1, abs=1e-4)


@pytest.mark.slow
def test_independent_pixels_pay_for_the_levels_that_the_field_lacks():
    chances = np.array([0.5, 0.3, 0.2])
    model = fj.nested.from_cliques([fj.nested.Clique([(0, 0)])], [1 - np.log(chances)], levels=3)
    assert fj.log_partition(KEY, model, (100, 70)).log_z == pytest.approx(-7000)
    stored = np.random.default_rng(0).integers(256, size=(30, 40), dtype=np.uint8)
    numbers = np.digitize(stored, [63.75, 191.25])
    own, expected = (-np.log2(x[numbers]).mean() for x in (chances, chances / [64, 128, 64]))
    for image, levels, bits in [
        (stored, None, expected),
        (stored / np.float32(255), None, expected),
        (stored * np.uint16(257), None, expected + 8),
        (numbers / 2, None, own),
        (numbers / 2, 256, expected),
        (stored, model.palette, own),
    ]:
        assert fj.bits_per_pixel(KEY, model, image, levels=levels) == pytest.approx([bits] * 2)
    with pytest.raises(fj.InputError, match="coarser"):
        fj.bits_per_pixel(KEY, model, stored, levels=2)


@pytest.mark.slow
def test_a_colour_field_shares_a_level_among_the_nearest_colours():
    palette = np.float32([[0.1, 0.2, 0.1], [0.5, 0.9, 0.6]])
    model = dataclasses.replace(fj.mrf.ising(0.4, field=0.3), palette=palette)
    score = jax.vmap(lambda x: fj.bits_per_pixel(KEY, model, x, levels=3).low)
    assert (2.0 ** (-2 * score(every_image((1, 2, 3), 3)))).sum() == pytest.approx(1, abs=1e-4)


@pytest.mark.slow
def test_the_interval_holds_a_filter_field_s_transfer_matrix():
    kernel, table = np.array([[1, -1], [2, 0]]), np.array([2, -0.5, 0.3, -1, 1, 0, 0.5, -0.4, 1.5])
    model = fj.frame.from_filters([kernel], [table], [(-1, 3)], levels=3)
    # A convolution turns the kernel round, which changes no sum over all images.
    upper, lower = every_image((4,), 3)[:, None], every_image((4,), 3)[None]
    responses = upper - np.roll(upper, -1, axis=2) + 2 * lower
    matrix = np.exp(-table[np.rint(2 * responses + 2).astype(int)].sum(axis=2))
    found = jax.vmap(lambda x: fj.log_partition(x, model, (12, 4), chains=4, steps=128))(SEEDS)
    assert_holds(found, np.log(np.trace(np.linalg.matrix_power(matrix, 12))), 7)


@pytest.mark.slow
def test_the_interval_holds_ising_s_closed_form_in_every_phase():
    @jax.jit
    def bound(coupling):
        model = fj.mrf.ising(coupling)
        return jax.vmap(lambda x: fj.log_partition(x, model, (24, 24), chains=2, steps=128))(SEEDS)

    # Annealing leaves the last, a checkerboard, in several domains.
    for coupling in (0.3, 0.44, 0.9, -0.9):
        truth = log_z_of_ising(abs(coupling), 24)
        assert_holds(bound(coupling), truth, (0.1 if coupling < 0 else 0.03) * truth)


@pytest.mark.slow
def test_the_interval_holds_on_each_side_of_a_first_order_transition():
    @jax.jit
    def bound(coupling):
        model = fj.mrf.potts(10, coupling)
        return jax.vmap(lambda x: fj.log_partition(x, model, (16, 16), chains=2, steps=128))(SEEDS)

    # The transition is at 1.426.
    for coupling in (1.35, 1.5):
        assert_holds(bound(coupling), log_z_of_potts(10, coupling, 16), 0.08 * 16**2)


def test_the_truths_agree_with_each_other():
    # A Potts model of two states is Ising's, with half the coupling.
    for coupling in (0.3, 0.6):
        expected = log_z_of_ising(coupling, 32) + 2 * coupling * 32**2
        assert log_z_of_potts(2, 2 * coupling, 32) == pytest.approx(expected, abs=1e-3)
    exact = fj.log_partition(KEY, fj.mrf.ising(0.5), (4, 4)).log_z
    assert exact == pytest.approx(log_z_of_ising(0.5, 4), abs=1e-4)


@pytest.mark.slow
def test_the_interval_holds_the_code_length_of_a_picture_in_a_frame():
    # Each row is two Markov chains, whose marginals on a window are known.
    model = fj.mrf.potts(3, {(0, 2): 1.2})
    numbers = np.random.default_rng(0).integers(3, size=(12, 5)).repeat(3, axis=1)
    matches = numbers[:, 2:] == numbers[:, :-2]
    nats = 24 * np.log(3) + (np.log(np.exp(1.2) + 2) - 1.2 * matches).sum()
    score = jax.vmap(lambda x: fj.bits_per_pixel(x, model, numbers / 2, chains=4, steps=64))
    assert_holds(score(SEEDS), nats / numbers.size / np.log(2), 0.1)


@pytest.mark.slow
def test_a_hidden_phase_is_found():
    """Annealing from noise leads this fitted field to its texture, with a `log Z` of 2151."""
    model = fj.load(Path(__file__).parent / "collapsing.npz")
    # Jensen's bound, from independent pixels that are nearly all white.
    chances = np.array([1e-4, 1e-4, 0.001, 0.002, 0.006, 0.004, 0.0418, 0.945])
    bound = -(chances * np.log(chances)).sum()
    for clique, table in zip(model.cliques, np.asarray(model.potentials, float), strict=True):
        if clique.kind == "levels":
            shares = np.prod(list(itertools.product(chances, repeat=clique.order)), axis=1)
        else:
            bits = np.arange(2 ** (clique.order - 1))[:, None] >> np.arange(clique.order - 1) & 1
            brighter = (1 - chances.cumsum())[:, None, None]
            shares = chances @ np.where(bits[None], brighter, 1 - brighter).prod(axis=2)
        bound -= shares @ table[: len(shares)]
    assert 32**2 * bound > 2167
    found = fj.log_partition(KEY, model, (32, 32), chains=4, steps=128)
    assert 32**2 * bound < found.low < found.high < found.low + 30
