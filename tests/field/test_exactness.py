"""On tiny tori, the chain's state frequencies are those of full enumeration of the energy."""

import itertools

import jax
import numpy as np
import pytest
from scipy import special, stats

import frame_jax as fj

CHAINS = 8000
SIGNIFICANCE = 1e-4


def field(sizes, levels, *, analysers=(), strength=0.8, **options):
    rng = np.random.default_rng(len(sizes) + levels)
    kernels = [rng.normal(size=size) for size in sizes]
    for place in analysers:
        kernels[place] = kernels[place] + 1j * rng.normal(size=sizes[place])
    kernels = [kernel / np.linalg.norm(kernel) for kernel in kernels]
    ranges = [(0, 1.5) if np.iscomplexobj(kernel) else (-1, 1) for kernel in kernels]
    potentials = strength * rng.normal(size=(len(sizes), 5))
    return fj.frame.from_filters(kernels, potentials, ranges, levels=levels, **options)


def nested(levels, *shapes, kind="levels", base=None):
    rng = np.random.default_rng(levels)
    cliques = [fj.nested.Clique([(0, 0), *offsets], kind) for offsets in shapes]
    tables = [0.5 * rng.normal(size=each.codes(levels)) for each in cliques]
    return fj.nested.from_cliques(cliques, tables, levels=levels, base=base)


def star(radius):
    return [(y * radius, x * radius) for y in (-1, 0, 1) for x in (-1, 0, 1) if y or x]


def every_image(start, mask, levels):
    images = np.repeat(start[None], levels ** mask.sum(), axis=0)
    images[:, mask] = list(itertools.product(range(levels), repeat=mask.sum()))
    return images


def probabilities(model, images, temperature=1.0, boundary="wrap"):
    values = (images / (model.levels - 1)).astype(np.float32)
    energies = jax.vmap(lambda x: fj.energy(model, x, boundary=boundary))(values)
    return special.softmax(-np.asarray(energies, float) / temperature)


def p_value(states, expected):
    """Pearson's test, with the rare states pooled."""
    found = np.bincount(states, minlength=len(expected))
    expected = expected * len(states)
    rare = expected < 5
    rare[np.argsort(expected)[: rare.sum() + 1]] = True
    pooled = [np.append(x[~rare], x[rare].sum()) for x in (found, expected)]
    return stats.chisquare(*pooled).pvalue


def hole(shape, *places):
    mask = np.zeros(shape, bool)
    mask[*np.transpose(places)] = True
    return mask


CASES = {
    "several lanes": (lambda: field([(2, 2)], 2), (2, 4), {}),
    "a size that the stride does not divide": (lambda: field([(2, 2)], 2), (5, 2), {}),
    "an undivided signal": (lambda: field([(1, 3)], 2), (1, 8), {}),
    "smaller than a filter": (lambda: field([(5, 4), (1, 7)], 3), (2, 3), {}),
    "one pixel": (lambda: field([(3, 3)], 16), (1, 1), {}),
    "mixed sizes": (lambda: field([(1, 1), (2, 3), (3, 1)], 2), (3, 3), {}),
    "a spectrum analyser": (lambda: field([(2, 2), (1, 2)], 4, analysers=[0]), (2, 2), {}),
    "smoothed hard bins": (lambda: field([(2, 2)], 3, basis="hard", smoothing=0.6), (2, 3), {}),
    "17 levels": (lambda: field([(1, 2), (1, 1)], 17), (1, 2), {}),
    "100 levels": (lambda: field([(1, 2)], 100), (1, 3), {"mask": hole((1, 3), (0, 1))}),
    "256 levels": (lambda: field([(2, 1)], 256), (2, 2), {"mask": hole((2, 2), (1, 1))}),
    "17 filters": (lambda: field([(1, 2)] * 17, 3, strength=0.2), (1, 4), {}),
    "a temperature": (lambda: field([(2, 2)], 2, strength=2), (3, 3), {"temperature": 2.5}),
    "a mask": (
        lambda: field([(3, 3)], 4),
        (7, 8),
        {"mask": hole((7, 8), (0, 0), (6, 7), (0, 1), (3, 3))},
    ),
    "a valid boundary": (lambda: field([(2, 3), (2, 1)], 2), (2, 4), {"boundary": "valid"}),
    "pairs": (lambda: nested(2, [], [(0, 1)], [(1, -2)]), (2, 5), {}),
    "triples that overlap themselves": (
        lambda: nested(3, [(0, 1), (1, 2)], [(2, 0), (0, 4)]),
        (2, 3),
        {},
    ),
    "patterns of order 5": (
        lambda: nested(3, [(0, 1), (0, -1), (1, 2), (2, 3)], kind="binary"),
        (2, 3),
        {},
    ),
    "a star": (
        lambda: nested(4, star(2), kind="binary"),
        (7, 9),
        {"mask": hole((7, 9), (0, 0), (2, 2), (5, 0), (0, 4)), "temperature": 2.0},
    ),
    "pairs of 20 levels": (lambda: nested(20, [(0, 1)]), (1, 2), {}),
    "filters and cliques": (
        lambda: nested(
            2, [(0, 2), (1, 0)], kind="binary", base=nested(2, [(1, 3)], base=field([(2, 2)], 2))
        ),
        (2, 5),
        {"boundary": "valid"},
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_state_frequencies_match_enumeration(name):
    build, shape, options = CASES[name]
    model = build()
    mask = options.get("mask", np.ones(shape, bool))
    start = np.random.default_rng(0).integers(model.levels, size=shape)
    laws = {key: value for key, value in options.items() if key != "mask"}
    expected = probabilities(model, every_image(start, mask, model.levels), **laws)

    def chain(key):
        return fj.gibbs.run(key, model, start / (model.levels - 1), 30, **options)

    ends = jax.vmap(chain)(jax.random.split(jax.random.key(1), CHAINS))
    ends = np.rint(np.asarray(ends)[..., 0] * (model.levels - 1)).astype(int)
    assert (ends[:, ~mask] == start[~mask]).all()
    states = np.ravel_multi_index(ends[:, mask].T, (model.levels,) * mask.sum())
    assert p_value(states, expected) > SIGNIFICANCE
    assert p_value(states, np.full_like(expected, 1 / len(expected))) < SIGNIFICANCE


@pytest.mark.parametrize("together", [False, True])
def test_the_test_fails_a_sampler_that_updates_neighbours_together(together):
    build, shape, _ = CASES["several lanes"]
    pixels = shape[0] * shape[1]
    expected = probabilities(build(), every_image(np.zeros(shape, int), np.ones(shape, bool), 2))
    rng, states = np.random.default_rng(0), np.zeros(CHAINS, int)
    for _ in range(30):
        before = states
        for bit in 1 << np.arange(pixels):
            seen = before if together else states
            on, off = expected[seen | bit], expected[seen & ~bit]
            states = np.where(rng.random(CHAINS) < on / (on + off), states | bit, states & ~bit)
    assert (p_value(states, expected) > SIGNIFICANCE) != together


def test_an_ising_ring_has_its_closed_form_share_of_unequal_neighbours():
    model = fj.frame.from_filters([[[1, -1]]], [[1.5, 0, 1.5]], [(-1, 1)], levels=2)
    image = np.asarray(fj.gibbs.run(jax.random.key(0), model, np.zeros((200, 301)), 100))
    unequal = (image != np.roll(image, 1, axis=1)).mean()
    assert unequal == pytest.approx(special.expit(-1.5), abs=0.006)
