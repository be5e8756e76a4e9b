"""On tiny tori, the chain's state frequencies are those of full enumeration of the energy."""

import jax
import numpy as np
import pytest
from enumeration import (
    CHAINS,
    SIGNIFICANCE,
    assert_exact,
    every_image,
    field,
    hole,
    nested,
    p_value,
    probabilities,
    star,
)
from references import slow_except
from scipy import special

import frame_jax as fj

CASES = {
    "several blocks": (lambda: field([(2, 2)], 2), (2, 4), {}),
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
    "pairs and patterns in several chunks": (
        lambda: nested(
            2,
            *([(0, 1), (1, k)] for k in range(5)),
            kind="binary",
            base=nested(2, *([(k % 2, k // 2 + 1)] for k in range(10))),
        ),
        (2, 4),
        {"temperature": 2.0},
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


@pytest.mark.parametrize("name", slow_except(CASES, "mixed sizes", "pairs", "filters and cliques"))
def test_state_frequencies_match_enumeration(name):
    build, shape, options = CASES[name]
    assert_exact(build(), shape, options)


@pytest.mark.parametrize("together", [False, True])
def test_the_test_fails_a_sampler_that_updates_neighbours_together(together):
    build, shape, _ = CASES["several blocks"]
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


@pytest.mark.slow
def test_an_ising_ring_has_its_closed_form_share_of_unequal_neighbours():
    model = fj.frame.from_filters([[[1, -1]]], [[1.5, 0, 1.5]], [(-1, 1)], levels=2)
    image = np.asarray(fj.gibbs.run(jax.random.key(0), model, np.zeros((200, 301)), 100))
    unequal = (image != np.roll(image, 1, axis=1)).mean()
    assert unequal == pytest.approx(special.expit(-1.5), abs=0.006)
