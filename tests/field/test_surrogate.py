"""The surrogate transition sampler is exact, by enumeration and at sizes that fill its pattern."""

import dataclasses
import itertools

import jax
import numpy as np
import pytest
import references
from enumeration import assert_exact, by_surrogate, field, hole, nested
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special
from skimage import data

import frame_jax as fj
from frame_jax.field.conversion import best_sampler
from frame_jax.field.gibbs import algorithm, draws
from frame_jax.field.surrogate import pattern

KEY = jax.random.key(0)
# Only filters of one row and two columns propose, so the others accept.
SMALL = {"narrow_shape": (1, 2), "length": 3}

CASES = {
    "segments side by side": (
        lambda: field([(1, 2), (1, 3)], 2),
        (1, 9),
        {},
        {"narrow_taps": 2, "length": 2},
    ),
    "groups of segments": (lambda: field([(1, 2), (2, 2)], 2), (4, 2), {}, SMALL),
    "whole rows": (lambda: field([(1, 2), (2, 2)], 2), (2, 4), {}, SMALL),
    "no narrow filter": (lambda: field([(2, 2)], 3), (2, 3), {}, SMALL),
    "no wide filter": (lambda: field([(2, 2), (1, 3)], 2), (2, 5), {}, {}),
    "a spectrum analyser": (lambda: field([(2, 2), (1, 2)], 3, analysers=[0]), (2, 3), {}, SMALL),
    "two pixels at a time": (lambda: field([(1, 2), (1, 3)], 2), (1, 8), {}, SMALL | {"length": 6}),
    "one row of a filter proposes, and the other accepts": (
        lambda: field([(2, 2), (1, 2)], 2),
        (2, 5),
        {},
        {"narrow_taps": 2},
    ),
    "16 levels": (lambda: field([(1, 1), (1, 2)], 16), (1, 2), {}, {"narrow_taps": 1}),
    "a temperature and a valid boundary": (
        lambda: field([(1, 2), (2, 3)], 2, strength=2),
        (2, 5),
        {"temperature": 2.5, "boundary": "valid"},
        SMALL,
    ),
    "a mask": (
        lambda: field([(1, 2), (3, 3)], 3, strength=0.5),
        (7, 11),
        {"mask": hole((7, 11), (0, 0), (6, 10), (0, 1), (0, 10), (1, 2))},
        SMALL,
    ),
    "smaller than a filter": (lambda: field([(5, 4), (1, 2)], 3), (2, 3), {}, SMALL),
}


@pytest.mark.parametrize("name", references.slow_except(CASES, "whole rows"))
def test_state_frequencies_match_enumeration(name):
    build, shape, options, own = CASES[name]
    assert_exact(build(), shape, options, 6000, by_surrogate(**own))


def test_overrelaxation_is_reversible_and_moves_further_than_a_draw():
    energies, count = np.array([3.0, 0.9, 0.0, 0.2, 1.1, 4.5], np.float32), 400_000
    rng, law = np.random.default_rng(0), special.softmax(-energies / 0.8)
    old = rng.choice(6, count, p=law / law.sum()).astype(np.int32)
    bits = rng.integers(2**32, size=(2, count), dtype=np.uint32)
    new, plain = (
        np.asarray(jax.jit(draws.overrelax)(bits, old, np.tile(energies, (count, 1)), 0.8, outer))
        for outer in (0.025, 0.5)
    )
    assert abs(np.corrcoef(old, plain)[0, 1]) < 0.01
    flows = np.bincount(6 * old + new, minlength=36).reshape(6, 6)
    assert (abs(flows - flows.T) <= 4.5 * np.sqrt(flows + flows.T)).all()
    # Each level can follow each other in two draws.
    assert (flows @ flows > 0).all()
    assert np.corrcoef(old, new)[0, 1] < -0.4


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.data())
def test_no_two_segments_share_a_filter_that_is_read_for_both_at_once(data):
    window = data.draw(st.tuples(st.integers(1, 12), st.integers(1, 12)))
    shape = tuple(data.draw(st.integers(side, 60)) for side in window)
    reach, length, most = (data.draw(st.integers(1, x)) for x in (window[0], 20, 40))
    places = pattern.plan(shape, window, reach, length, most)

    def most_touches(rows, height):
        touched = np.zeros(shape, int)
        for y, k in itertools.product(rows, range(places.across)):
            down, across = y + np.arange(height), k * places.pitch + np.arange(places.span)
            np.add.at(touched, np.ix_(down % shape[0], across % shape[1]), 1)
        return touched.max()

    assert most_touches(places.rows.ravel(), reach) == 1
    assert all(most_touches(group, window[0]) == 1 for group in places.rows)


@pytest.fixture(scope="module")
def model():
    bank = [[[1, -1]], [[1], [-1]], fj.filters.gabor(6, 120), fj.filters.spectrum_analyser(4, 30)]
    ranges, bowl = [(-1, 1), (-1, 1), (-0.2, 0.2), (0, 0.2)], np.linspace(-1, 1, 9) ** 2
    # A minimum away from 0 would make stripes, which coarsen for hundreds of sweeps.
    return fj.frame.from_filters(bank, [5 * bowl, 3 * bowl, 2 * bowl, np.linspace(0, 1, 9)], ranges)


@pytest.mark.slow
def test_at_full_size_it_has_the_gibbs_sampler_s_statistics_and_true_responses(model):
    def trace(sampler, start):
        whole = dataclasses.replace(fj.frame.as_maxent(model), sampler=sampler)
        state, found = fj.gibbs.init(model, start), []
        for key in jax.random.split(KEY, 45):
            state = algorithm.run_sweeps(key, whole, state, None)
            found.append(fj.frame.histograms(model, model.palette[state.levels]))
        return state, np.mean(found[15:], axis=0)

    # From a flat image, a field this stiff takes the surrogate hundreds of sweeps.
    start, theirs = trace(fj.gibbs.BlockSampler(3), np.full((67, 101), 0.5))
    state, ours = trace(fj.gibbs.SurrogateSampler(3), model.palette[start.levels])
    assert np.corrcoef(start.levels.ravel(), state.levels.ravel())[0, 1] < 0.5
    assert fj.histograms.distance(ours, theirs).max() < 0.012
    narrow = dataclasses.replace(
        model, potentials=model.potentials * np.array([[1], [1], [0], [0]])
    )
    without = fj.frame.histograms(model, fj.gibbs.run(KEY, narrow, np.full((67, 101), 0.5), 60))
    assert fj.histograms.distance(without, theirs).max() > 0.05
    levels, taps = np.asarray(state.levels), np.asarray(model.features.taps, int)
    expected = [[references.convolve(levels, part) for part in parts] for parts in taps]
    np.testing.assert_array_equal(state.responses, expected)


def test_it_is_chosen_only_for_a_warm_fitted_field_of_wide_filters(model):
    fitted = dataclasses.replace(model, suits_surrogate=True)
    assert best_sampler(fitted, (64, 64)) == "surrogate"
    assert best_sampler(model, (64, 64)) == best_sampler(fitted, (64, 64), 0.1) == "gibbs"
    assert best_sampler(fitted, (4, 64)) == "gibbs"
    assert best_sampler(model, (64, 64), 0.1, "surrogate") == "surrogate"
    with pytest.warns(UserWarning, match="Gibbs is used"):
        assert best_sampler(fitted, (4, 64), 1.0, "surrogate") == "gibbs"


def fit_by(sampler, image, **settings):
    learning = dataclasses.replace(fj.frame.Options().learning, sampler=sampler)
    options = fj.frame.Options(chain_shape=(64, 64), learning=learning, **settings)
    return fj.frame.fit(KEY, image, options=options)


GABORS = {"bank": [fj.filters.gabor(8, 150, phase="sin")], "pursue": False, "whiten": True}


@pytest.mark.slow
def test_a_field_remembers_whether_the_surrogate_suits_it(tmp_path):
    grain = data.grass()[:128, :128]
    fitted = [fit_by(sampler, grain, final_steps=1, **GABORS)[0] for sampler in (None, "gibbs")]
    for each, expected in zip(fitted, ("surrogate", "gibbs"), strict=True):
        fj.save(tmp_path / "model.npz", each)
        assert best_sampler(fj.load(tmp_path / "model.npz"), (64, 64)) == expected
    assert fj.frame.stack(fitted[:1] * 2).suits_surrogate
    assert not fj.frame.stack(fitted).suits_surrogate


@pytest.mark.slow
def test_flat_regions_are_learnt_by_gibbs_sampling_since_the_surrogate_stalls():
    bricks, bank = data.brick()[:256, :256], [fj.filters.gabor(8, x) for x in (0, 60, 120)]
    settings = {"bank": bank, "pursue": False, "whiten": True, "final_steps": 80}
    default, surrogate = (fit_by(x, bricks, **settings)[1]["distance"] for x in (None, "surrogate"))
    assert default[-1].mean() < 0.8 * surrogate[-1].mean()


@pytest.mark.slow
def test_a_fit_that_stalls_says_so():
    with pytest.warns(UserWarning, match="stalled"):
        fit_by("surrogate", data.brick()[:256, :256], **GABORS)


@pytest.mark.parametrize(
    "call",
    [
        lambda: fj.gibbs.SurrogateSampler(length=0),
        lambda: fj.gibbs.SurrogateSampler(narrow_shape=(3,)),
        lambda: fj.frame.SampleOptions(sampler="metropolis"),
        lambda: fj.learning.Options(sampler="metropolis"),
        lambda: fj.nested.Options(learning=fj.learning.Options(sampler="surrogate")),
        lambda: fj.sample(
            KEY, nested(2, [(0, 1)]), (8, 8), options=fj.frame.SampleOptions(sampler="surrogate")
        ),
    ],
)
def test_bad_settings_are_refused(call):
    with pytest.raises(fj.InputError):
        call()
